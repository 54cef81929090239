// An asynchronous file system over one archive. Its thread reads in order of priority, and then of deadline.
#pragma once

#include <chrono>
#include <deque>

#include "jobs.h"
#include "require.h"

class FileSystem {
public:
    explicit FileSystem(JobSystem& jobs);
    // It first completes every read that is left.
    ~FileSystem();

    // Adds a file to the archive, before any read. An enciphered one stands for any that has to be decoded.
    MipstreamSource store(std::vector<char> bytes, bool isEnciphered);

private:
    struct File {
        FileSystem* system;
        long start;
        bool isEnciphered;
    };
    struct Read {
        const File* file;
        MipstreamReadRequest request;
        std::chrono::duration<double> deadline;
    };

    static void MIPSTREAM_CALL begin(void* file, const MipstreamReadRequest* request);
    static void MIPSTREAM_CALL cancel(void* file, MipstreamRead read);
    std::optional<Read> takeMostPressing();
    void serve(const Read& read);

    JobSystem& jobs;
    std::FILE* archive = std::tmpfile();
    std::deque<File> files;
    std::mutex mutex;
    std::vector<Read> waiting;
    // One for each read that has begun.
    Channel<bool> doorbell;
    std::thread thread;
};
