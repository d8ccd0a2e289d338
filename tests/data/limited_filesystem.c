/* Preloaded, this makes every file system act like a cluster's. LOCK_ERRNO is what an attempt to lock a file fails
   with, and NO_MMAP refuses shared mappings of files. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static int refuse_lock(void) {
    const char *number = getenv("LOCK_ERRNO");
    if (number) errno = atoi(number);
    return number != NULL;
}

int flock(int file, int operation) { return refuse_lock() ? -1 : syscall(SYS_flock, file, operation); }

int fcntl(int file, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if ((command == F_SETLK || command == F_SETLKW || command == F_GETLK) && refuse_lock()) return -1;
    return syscall(SYS_fcntl, file, command, argument);
}
int fcntl64(int file, int command, ...) __attribute__((alias("fcntl")));

void *mmap(void *address, size_t size, int protection, int flags, int file, off_t offset) {
    struct stat status, memory;
    if (getenv("NO_MMAP") && (flags & MAP_SHARED) && !fstat(file, &status) && !stat("/dev/shm", &memory)
        && status.st_dev != memory.st_dev) {
        errno = ENODEV;
        return MAP_FAILED;
    }
    return (void *)syscall(SYS_mmap, address, size, protection, flags, file, offset);
}
void *mmap64(void *, size_t, int, int, int, off64_t) __attribute__((alias("mmap")));
