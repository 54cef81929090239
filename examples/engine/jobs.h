// The engine's threads, and its job system.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

// Set on every thread that the engine has started, which lets it notice one that it has not.
inline thread_local bool isEngineThread = false;

inline std::thread engineThread(std::function<void()> work) {
    return std::thread([work = std::move(work)] {
        isEngineThread = true;
        work();
    });
}

// A queue between threads. Its reader gets nothing once it is closed and empty.
template <class T>
class Channel {
public:
    void push(T item) {
        const std::lock_guard<std::mutex> lock(mutex);
        items.push_back(std::move(item));
        filled.notify_one();
    }

    std::optional<T> pop() {
        std::unique_lock<std::mutex> lock(mutex);
        filled.wait(lock, [this] { return isClosed || !items.empty(); });
        if (items.empty()) return std::nullopt;
        std::optional<T> item = std::move(items.front());
        items.pop_front();
        return item;
    }

    void close() {
        const std::lock_guard<std::mutex> lock(mutex);
        isClosed = true;
        filled.notify_all();
    }

private:
    std::mutex mutex;
    std::condition_variable filled;
    std::deque<T> items;
    bool isClosed = false;
};

class JobSystem {
public:
    explicit JobSystem(int threadCount) {
        while (threadCount-- > 0) {
            threads.push_back(engineThread([this] {
                while (const auto job = jobs.pop()) (*job)();
            }));
        }
    }

    ~JobSystem() {
        jobs.close();
        for (std::thread& thread : threads) thread.join();
    }

    void schedule(std::function<void()> job) { jobs.push(std::move(job)); }

private:
    Channel<std::function<void()>> jobs;
    std::vector<std::thread> threads;
};
