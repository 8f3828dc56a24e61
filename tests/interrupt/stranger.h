/* A library that libcurfew knows nothing about. Each function retries on EINTR, and aborts on any
 * answer that the kernel never gives. */
#pragma once

#include <sys/types.h>

void stranger_sleep(void);
/* Returns revents, or 0 for a timeout. */
int stranger_poll(int fd, int timeout);
/* Waits with no timeout, and then reads. */
ssize_t stranger_select_and_read(int fd);
/* One try: the count, or -EINTR. */
int stranger_epoll_once(int epoll);
ssize_t stranger_read_pipe(int fd);
/* These return the errno. */
int stranger_read_socket(int fd);
int stranger_wait(pid_t child);
int stranger_lock(int fd);
