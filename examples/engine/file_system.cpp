#include "file_system.h"

#include <algorithm>
#include <tuple>

static void toggleCipher(std::vector<char>& bytes) {
    for (char& byte : bytes) byte ^= 0x5A;
}

FileSystem::FileSystem(JobSystem& jobSystem) : jobs(jobSystem) {
    require(archive != nullptr, "the archive cannot be created");
    thread = engineThread([this] {
        while (doorbell.pop()) {
            if (const auto read = takeMostPressing()) serve(*read);
        }
    });
}

FileSystem::~FileSystem() {
    doorbell.close();
    thread.join();
    std::fclose(archive);
}

MipstreamSource FileSystem::store(std::vector<char> bytes, bool isEnciphered) {
    if (isEnciphered) toggleCipher(bytes);
    files.push_back({this, std::ftell(archive), isEnciphered});
    require(std::fwrite(bytes.data(), bytes.size(), 1, archive) == 1, "the archive cannot be written");

    MipstreamSource source;
    mipstreamInitSource(&source, sizeof source);
    source.size = bytes.size();
    source.pfnBeginRead = begin;
    source.pfnCancelRead = cancel;
    source.pUserData = &files.back();
    return source;
}

void MIPSTREAM_CALL FileSystem::begin(void* user, const MipstreamReadRequest* request) {
    const File* file = static_cast<const File*>(user);
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    const std::lock_guard<std::mutex> lock(file->system->mutex);
    file->system->waiting.push_back({file, *request, now + std::chrono::duration<double>(request->deadlineSeconds)});
    file->system->doorbell.push(true);
}

// A read that has started is left to end by itself.
void MIPSTREAM_CALL FileSystem::cancel(void* user, MipstreamRead read) {
    FileSystem& system = *static_cast<const File*>(user)->system;
    const std::lock_guard<std::mutex> lock(system.mutex);
    const auto isIt = [read](const Read& other) { return other.request.read == read; };
    const auto found = std::find_if(system.waiting.begin(), system.waiting.end(), isIt);
    if (found == system.waiting.end()) return;
    system.waiting.erase(found);
    check(mipstreamCompleteRead(read, VK_FALSE, nullptr));
}

std::optional<FileSystem::Read> FileSystem::takeMostPressing() {
    const std::lock_guard<std::mutex> lock(mutex);
    const auto first = std::min_element(waiting.begin(), waiting.end(), [](const Read& a, const Read& b) {
        return std::tie(a.request.priority, a.deadline) < std::tie(b.request.priority, b.deadline);
    });
    if (first == waiting.end()) return std::nullopt;
    const Read read = *first;
    waiting.erase(first);
    return read;
}

void FileSystem::serve(const Read& read) {
    const MipstreamReadRequest& request = read.request;
    const auto readTo = [&](void* destination) {
        return std::fseek(archive, read.file->start + static_cast<long>(request.offset), SEEK_SET) == 0 &&
               std::fread(destination, request.size, 1, archive) == 1;
    };
    if (!read.file->isEnciphered) {
        check(mipstreamCompleteRead(request.read, readTo(request.pDestination), nullptr));
        return;
    }
    std::vector<char> bytes(request.size);
    const bool hasRead = readTo(bytes.data());
    jobs.schedule([handle = request.read, hasRead, bytes = std::move(bytes)]() mutable {
        toggleCipher(bytes);
        check(mipstreamCompleteRead(handle, hasRead, bytes.data()));
    });
}
