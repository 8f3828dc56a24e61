#include "twin/kinds.h"

#include "support/isolation.h"
#include "support/testing.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <termios.h>

int bound_socket(int type, struct sockaddr_in *address) {
  const int fd = socket(AF_INET, type, 0);
  socklen_t length = sizeof *address;
  *address = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  REQUIRE(bind(fd, (struct sockaddr *)address, length) == 0);
  REQUIRE(getsockname(fd, (struct sockaddr *)address, &length) == 0);
  return fd;
}

static struct stream tcp(void) { return open_stream(TCP_SOCKET, false); }
static struct stream unix_stream(void) { return open_stream(UNIX_SOCKET, false); }
static struct stream plain_pipe(void) { return open_stream(PIPE, false); }
static struct stream named_pipe(void) { return open_stream(NAMED_PIPE, false); }
static struct stream raw_input(void) { return open_stream(TERMINAL, false); }
static struct stream raw_output(void) { return open_stream(TERMINAL_OUTPUT, false); }

static struct stream udp(void) {
  struct sockaddr_in here;
  struct sockaddr_in there;
  const struct stream ends = {bound_socket(SOCK_DGRAM, &here), bound_socket(SOCK_DGRAM, &there)};
  REQUIRE(connect(ends.reader, (struct sockaddr *)&there, sizeof there) == 0);
  REQUIRE(connect(ends.writer, (struct sockaddr *)&here, sizeof here) == 0);
  return ends;
}

static struct stream unix_pair(int type) {
  int ends[2];
  REQUIRE(socketpair(AF_UNIX, type, 0, ends) == 0);
  return (struct stream){ends[0], ends[1]};
}

static struct stream unix_datagram(void) { return unix_pair(SOCK_DGRAM); }
static struct stream unix_seqpacket(void) { return unix_pair(SOCK_SEQPACKET); }

static struct stream cooked(struct stream ends) {
  struct termios mode;
  REQUIRE(tcgetattr(ends.reader, &mode) == 0);
  mode.c_lflag |= ICANON;
  mode.c_oflag |= OPOST | ONLCR;
  REQUIRE(tcsetattr(ends.reader, TCSANOW, &mode) == 0);
  return ends;
}

static struct stream cooked_input(void) { return cooked(raw_input()); }
static struct stream cooked_output(void) { return cooked(raw_output()); }

static struct stream file_with(int writer_flags) {
  char path[] = "/var/tmp/curfew-test-XXXXXX";
  const int reader = mkstemp(path);
  const struct stream ends = {reader, open(path, O_WRONLY | writer_flags)};
  unlink(path);
  return ends;
}

static struct stream file(void) { return file_with(0); }
static struct stream appended_file(void) { return file_with(O_APPEND); }

static struct stream proc_files(void) {
  return (struct stream){open("/proc/version", O_RDONLY), open("/proc/self/comm", O_WRONLY)};
}

static struct stream polled_proc_files(void) {
  return (struct stream){open("/proc/self/mounts", O_RDONLY),
                         open("/proc/self/timerslack_ns", O_WRONLY)};
}

static struct stream memory_devices(void) {
  return (struct stream){open("/dev/zero", O_RDONLY), open("/dev/full", O_WRONLY)};
}

static struct stream both_ways(int fd) { return (struct stream){fd, dup(fd)}; }
static struct stream folder(void) { return both_ways(open("/", O_RDONLY)); }
static struct stream event(void) { return both_ways(eventfd(0, 0)); }
static struct stream timer(void) { return both_ways(timerfd_create(CLOCK_MONOTONIC, 0)); }

static struct stream signals(void) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, SIGUSR2);
  sigprocmask(SIG_BLOCK, &set, NULL);
  return both_ways(signalfd(-1, &set, 0));
}

static struct stream watcher(void) {
  char path[] = "/var/tmp/curfew-test-XXXXXX";
  const int written = mkstemp(path);
  const struct stream ends = {inotify_init(), written};
  REQUIRE(inotify_add_watch(ends.reader, path, IN_MODIFY) > 0);
  unlink(path);
  return ends;
}

static void feed_nothing(struct stream ends) { (void)ends; }
static void feed_event(struct stream ends) { REQUIRE(eventfd_write(ends.writer, 7) == 0); }
static void feed_watcher(struct stream ends) { REQUIRE(write(ends.writer, "x", 1) == 1); }

static void feed_timer(struct stream ends) {
  REQUIRE(timerfd_settime(ends.writer, 0, &(struct itimerspec){.it_value = {0, 1}}, NULL) == 0);
}

/* With no sender's details, which would differ between the twins. */
static void feed_signal(struct stream ends) {
  (void)ends;
  siginfo_t info = {.si_signo = SIGUSR2, .si_code = SI_QUEUE};
  REQUIRE(syscall(SYS_rt_sigqueueinfo, getpid(), SIGUSR2, &info) == 0);
}

#define LINES (WAITS | CARRIES)
#define BYTES (LINES | STREAMS | HANGS_UP)
#define PACKETS (IS_SOCKET | LINES | HAS_PACKETS)

const struct kind kinds[] = {
    {"TCP", IS_SOCKET | IS_TCP | BYTES, tcp, NULL, 1},
    {"UDP", PACKETS, udp, NULL, 1},
    {"Unix stream", IS_SOCKET | IS_UNIX | BYTES, unix_stream, NULL, 1},
    {"Unix datagram", PACKETS | IS_UNIX, unix_datagram, NULL, 1},
    {"Unix seqpacket", PACKETS | IS_UNIX | HANGS_UP, unix_seqpacket, NULL, 1},
    {"pipe", IS_PIPE | BYTES, plain_pipe, NULL, 1},
    {"named pipe", IS_PIPE | BYTES, named_pipe, NULL, 1},
    {"raw terminal input", IS_RAW_TERMINAL | LINES | STREAMS, raw_input, NULL, 1},
    {"raw terminal output", BYTES, raw_output, NULL, 1},
    {"canonical terminal input", LINES, cooked_input, NULL, 1},
    {"processed terminal output", BYTES, cooked_output, NULL, 1},
    {"file", IS_STORAGE | HAS_DATA, file, NULL, 1},
    {"appended file", IS_STORAGE | HAS_DATA, appended_file, NULL, 1},
    {"/proc file", HAS_DATA, proc_files, feed_nothing, 1},
    {"/proc file that can be polled", HAS_DATA, polled_proc_files, feed_nothing, 1},
    {"memory device", HAS_DATA, memory_devices, feed_nothing, 1},
    {"folder", HAS_DATA, folder, feed_nothing, 1},
    {"eventfd", WAITS, event, feed_event, 8},
    {"timerfd", WAITS, timer, feed_timer, 8},
    {"signalfd", WAITS, signals, feed_signal, sizeof(struct signalfd_siginfo)},
    {"inotify", WAITS, watcher, feed_watcher, sizeof(struct inotify_event)},
};
const size_t kind_count = COUNT_OF(kinds);
