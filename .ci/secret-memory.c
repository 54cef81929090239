// Runs a command that uses a simulated card.
//
// The cards keep mapped memory from being pinned by taking it from memfd_secret, and take ordinary memory where that
// call fails. Some kernels grant the call and then raise SIGBUS past RLIMIT_MEMLOCK. There alone, this has it fail.
#define _GNU_SOURCE
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static bool secret_memory_crashes(void) {
    const size_t size = (size_t)64 << 20;
    const pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_DUMPABLE, 0);
        const int file = (int)syscall(SYS_memfd_secret, 0);
        if (file >= 0 && ftruncate(file, (off_t)size) == 0) {
            void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
            if (memory != MAP_FAILED) memset(memory, 1, size);
        }
        _exit(0);
    }
    int status = 0;
    return child > 0 && waitpid(child, &status, 0) == child && WIFSIGNALED(status);
}

static bool refuse_secret_memory(void) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_memfd_secret, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0;
}

int main(int count, char **arguments) {
    if (count < 2) return 2;
    if (secret_memory_crashes()) {
        fputs("NOT CHECKED: memory that cannot be pinned. This kernel gives the simulated card too little.\n", stderr);
        if (!refuse_secret_memory()) return perror("seccomp"), 1;
    }
    execvp(arguments[1], arguments + 1);
    return perror(arguments[1]), 127;
}
