/* The times of files and packets. It runs in a scratch folder, at several distances from the real
 * date. */
#include "virtual.h"

#include <fcntl.h>
#include <fts.h>
#include <ftw.h>
#include <linux/net_tstamp.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <utime.h>

/* What programs that were built before glibc 2.33 call. The shim defines them. */
extern int __xstat(int, const char *, struct stat *) __attribute__((weak));
extern int __lxstat(int, const char *, struct stat *) __attribute__((weak));
extern int __fxstat(int, int, struct stat *) __attribute__((weak));
extern int __fxstatat(int, int, const char *, struct stat *, int) __attribute__((weak));

/* The kernel stamps a file with the time of its last tick. */
#define TICKS CURFEW_MS(50)

static int64_t ns_of(struct timespec time) { return CURFEW_SEC(time.tv_sec) + time.tv_nsec; }

static int64_t wall_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  return ns_of(now);
}

struct span {
  int64_t first, last;
};

#define DURING(work)                                                                               \
  ({                                                                                               \
    const int64_t first_ = wall_ns() - TICKS;                                                      \
    work;                                                                                          \
    (struct span){first_, wall_ns()};                                                              \
  })
#define assert_within(time, span) assert_in_range(time, (span).first, (span).last)

static void write_file(const char *name) {
  FILE *file = fopen(name, "a");
  assert_non_null(file);
  assert_int_equal(fputc('x', file), 'x');
  assert_int_equal(fclose(file), 0);
}

static struct stat status_of(const char *name) {
  struct stat status;
  assert_int_equal(stat(name, &status), 0);
  return status;
}

static int64_t modified(const char *name) { return ns_of(status_of(name).st_mtim); }

#define assert_reads(call, status, expected)                                                       \
  do {                                                                                             \
    memset(&(status), 0, sizeof(status));                                                          \
    assert_int_equal(call, 0);                                                                     \
    assert_int_equal(ns_of((status).st_mtim), expected);                                           \
  } while (0)

static int64_t walked;

static int visit(const char *path, const struct stat *status, int kind) {
  (void)path, (void)kind;
  walked = ns_of(status->st_mtim);
  return 0;
}

static int visit_more(const char *path, const struct stat *status, int kind, struct FTW *place) {
  (void)place;
  return visit(path, status, kind);
}

static int64_t statx_ns(struct statx_timestamp time) {
  return CURFEW_SEC(time.tv_sec) + time.tv_nsec;
}

TEST(every_form_of_stat_gives_the_virtual_time_of_writing) {
  sleep(HOUR_S);
  const struct span span = DURING(write_file("f"));
  sleep(HOUR_S);
  struct stat status = status_of("f");
  const int64_t time = ns_of(status.st_mtim);
  assert_within(time, span);
  assert_within(ns_of(status.st_atim), span);
  assert_within(ns_of(status.st_ctim), span);

  const int fd = open("f", O_RDONLY);
  struct stat64 large;
  assert_reads(lstat("f", &status), status, time);
  assert_reads(fstat(fd, &status), status, time);
  assert_reads(fstatat(AT_FDCWD, "f", &status, 0), status, time);
  assert_reads(stat64("f", &large), large, time);
  assert_reads(lstat64("f", &large), large, time);
  assert_reads(fstat64(fd, &large), large, time);
  assert_reads(fstatat64(AT_FDCWD, "f", &large, 0), large, time);
  assert_reads(__xstat(0, "f", &status), status, time);
  assert_reads(__lxstat(0, "f", &status), status, time);
  assert_reads(__fxstat(0, fd, &status), status, time);
  assert_reads(__fxstatat(0, AT_FDCWD, "f", &status, 0), status, time);
  assert_reads(syscall(SYS_fstat, fd, &status), status, time);
  assert_reads(syscall(SYS_newfstatat, AT_FDCWD, "f", &status, 0), status, time);
#ifdef SYS_stat
  assert_reads(syscall(SYS_stat, "f", &status), status, time);
  assert_reads(syscall(SYS_lstat, "f", &status), status, time);
#endif
  assert_fails_after(0, __xstat(0, "absent", &status), ENOENT);
  close(fd);

  struct statx extended[2];
  assert_int_equal(statx(AT_FDCWD, "f", 0, STATX_MTIME | STATX_BTIME, &extended[0]), 0);
  assert_int_equal(syscall(SYS_statx, AT_FDCWD, "f", 0, STATX_MTIME, &extended[1]), 0);
  assert_int_equal(statx_ns(extended[0].stx_mtime), time);
  assert_int_equal(statx_ns(extended[1].stx_mtime), time);
  if ((extended[0].stx_mask & STATX_BTIME) != 0) {
    assert_within(statx_ns(extended[0].stx_btime), span);
  }
}

TEST(so_do_the_walks_of_libc) {
  sleep(HOUR_S);
  assert_int_equal(mkdir("folder", 0700), 0);
  write_file("folder/f");
  sleep(HOUR_S);
  assert_int_equal(ftw("folder/f", visit, 4), 0);
  assert_int_equal(walked, modified("folder/f"));
  assert_int_equal(nftw("folder", visit_more, 4, FTW_DEPTH), 0);
  assert_int_equal(walked, modified("folder"));
  FTS *walk = fts_open((char *[]){"folder", NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
  int visits = 0;
  for (const FTSENT *entry = NULL; (entry = fts_read(walk)) != NULL; ++visits) {
    assert_int_equal(ns_of(entry->fts_statp->st_mtim), modified(entry->fts_path));
  }
  assert_int_equal(visits, 3);
  fts_close(walk);
}

TEST(files_that_are_written_microseconds_and_one_jump_apart_each_keep_their_own_time) {
  struct span spans[40];
  char names[COUNT_OF(spans)][16];
  for (size_t i = 0; i < COUNT_OF(spans); ++i) {
    snprintf(names[i], sizeof names[i], "f%zu", i);
    spans[i] = DURING(write_file(names[i]));
    sleep(60);
  }
  for (size_t i = 0; i < COUNT_OF(spans); ++i) {
    assert_within(modified(names[i]), spans[i]);
  }
}

TEST(a_change_of_mode_moves_only_the_change_time) {
  const struct span written = DURING(write_file("mode"));
  sleep(HOUR_S);
  const struct span changed = DURING(assert_int_equal(chmod("mode", 0600), 0));
  assert_within(modified("mode"), written);
  assert_within(ns_of(status_of("mode").st_ctim), changed);
}

/* The kernel's own stamp on a new file, which is the likeliest time to be mistaken for one. */
static struct timespec real_stamp(void) {
  write_file("stamp");
  FILE *output = popen("CURFEW_WARP= stat -c %.9Y stamp", "r");
  char line[64] = "";
  assert_non_null(fgets(line, sizeof line, output));
  assert_int_equal(pclose(output), 0);
  char *point = NULL;
  const long seconds = strtol(line, &point, 10);
  return (struct timespec){seconds, strtol(point + 1, NULL, 10)};
}

#define assert_gives(call, expected)                                                               \
  do {                                                                                             \
    assert_int_equal(call, 0);                                                                     \
    sleep(60);                                                                                     \
    assert_int_equal(ns_of(status_of("set").st_atim), expected);                                   \
    assert_int_equal(modified("set"), expected);                                                   \
  } while (0)

TEST(a_time_that_was_set_reads_back_as_set_through_every_form) {
  sleep(HOUR_S);
  write_file("set");
  const int fd = open("set", O_RDONLY);
  const struct timespec bases[] = {real_stamp(), status_of("set").st_mtim, {1000, 0}, {-1000, 0}};
  for (size_t i = 0; i < COUNT_OF(bases); ++i) {
    /* Each form gets a time of its own. */
    struct timespec time = {bases[i].tv_sec, bases[i].tv_nsec / 100000 * 100000};
#define SPECS (time.tv_nsec += 1000, (struct timespec[]){time, time})
#define VALUE ((struct timeval){time.tv_sec, time.tv_nsec / 1000})
#define VALUES (time.tv_nsec += 1000, (struct timeval[]){VALUE, VALUE})
    assert_gives(utimensat(AT_FDCWD, "set", SPECS, 0), ns_of(time));
    assert_gives(futimens(fd, SPECS), ns_of(time));
    assert_gives(syscall(SYS_utimensat, AT_FDCWD, "set", SPECS, 0), ns_of(time));
    assert_gives(utimes("set", VALUES), ns_of(time));
    assert_gives(lutimes("set", VALUES), ns_of(time));
    assert_gives(futimes(fd, VALUES), ns_of(time));
    assert_gives(futimesat(AT_FDCWD, "set", VALUES), ns_of(time));
    assert_gives(utime("set", &(struct utimbuf){time.tv_sec, time.tv_sec}),
                 CURFEW_SEC(time.tv_sec));
  }
  close(fd);
}

TEST(setting_the_present_gives_the_virtual_one) {
  write_file("now");
  const int64_t written = modified("now");
  sleep(HOUR_S);
  const struct timespec access_only[] = {{0, UTIME_NOW}, {0, UTIME_OMIT}};
  struct span span = DURING(assert_int_equal(utimensat(AT_FDCWD, "now", access_only, 0), 0));
  assert_within(ns_of(status_of("now").st_atim), span);
  assert_int_equal(modified("now"), written);
  sleep(HOUR_S);
  span = DURING(assert_int_equal(utime("now", NULL), 0));
  sleep(HOUR_S);
  assert_within(modified("now"), span);
}

static int socket_to_itself(int option, int value) {
  const int fd = socket(AF_INET, SOCK_DGRAM, 0);
  struct sockaddr_in address = bind_to_loopback(fd);
  assert_int_equal(connect(fd, (struct sockaddr *)&address, sizeof address), 0);
  assert_int_equal(setsockopt(fd, SOL_SOCKET, option, &value, sizeof value), 0);
  return fd;
}

/* Reads a packet in the `way`th of four ways, and returns its stamp. */
static int64_t receive_stamp(int fd, int way, int64_t unit) {
  char byte = 0;
  _Alignas(struct cmsghdr) char control[256];
  struct mmsghdr many = {{NULL, 0, &(struct iovec){&byte, 1}, 1, control, sizeof control, 0}, 0};
  assert_int_equal(way == 0   ? recvmsg(fd, &many.msg_hdr, 0)
                   : way == 1 ? recvmmsg(fd, &many, 1, 0, NULL)
                   : way == 2 ? syscall(SYS_recvmsg, fd, &many.msg_hdr, 0)
                              : syscall(SYS_recvmmsg, fd, &many, 1, 0, NULL),
                   1);
  struct timespec stamp = {0};
  if (many.msg_hdr.msg_controllen != 0) {
    memcpy(&stamp, CMSG_DATA((struct cmsghdr *)control), sizeof stamp);
  }
  return CURFEW_SEC(stamp.tv_sec) + stamp.tv_nsec * unit;
}

TEST(a_packet_has_the_virtual_time_of_its_arrival) {
  const int software = SOF_TIMESTAMPING_RX_SOFTWARE | SOF_TIMESTAMPING_SOFTWARE;
  const int fds[] = {socket_to_itself(SO_TIMESTAMPING, software),
                     socket_to_itself(SO_TIMESTAMPNS, 1), socket_to_itself(SO_TIMESTAMP, 1)};
  /* A kernel thread turns the stamping on. */
  do {
    assert_int_equal(write(fds[0], "x", 1), 1);
  } while (receive_stamp(fds[0], 0, 1) == 0);
  for (int i = 0; i < 12; ++i) {
    const struct span span = DURING(assert_int_equal(write(fds[i % 3], "x", 1), 1));
    sleep(HOUR_S);
    assert_within(receive_stamp(fds[i % 3], i / 3, i % 3 == 2 ? 1000 : 1), span);
  }

  const int fd = socket_to_itself(SO_TIMESTAMP, 0);
  struct timespec precise;
  struct timeval rough;
  assert_fails_after(0, ioctl(fd, SIOCGSTAMPNS, &precise), ENOENT);
  const struct span span = DURING(assert_int_equal(write(fd, "x", 1), 1));
  sleep(HOUR_S);
  receive_stamp(fd, 0, 1);
  assert_int_equal(ioctl(fd, SIOCGSTAMPNS, &precise) | ioctl(fd, SIOCGSTAMP, &rough), 0);
  assert_within(ns_of(precise), span);
  assert_within(CURFEW_SEC(rough.tv_sec) + CURFEW_US(rough.tv_usec), span);
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place) {
  (void)status, (void)kind, (void)place;
  return remove(path);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(every_form_of_stat_gives_the_virtual_time_of_writing),
      cmocka_unit_test(so_do_the_walks_of_libc),
      cmocka_unit_test(
          files_that_are_written_microseconds_and_one_jump_apart_each_keep_their_own_time),
      cmocka_unit_test(a_change_of_mode_moves_only_the_change_time),
      cmocka_unit_test(a_time_that_was_set_reads_back_as_set_through_every_form),
      cmocka_unit_test(setting_the_present_gives_the_virtual_one),
      cmocka_unit_test(a_packet_has_the_virtual_time_of_its_arrival),
  };
  char folder[] = "/tmp/curfew-warp-XXXXXX";
  if (mkdtemp(folder) == NULL || chdir(folder) != 0) {
    return 1;
  }
  const int failures = cmocka_run_group_tests(tests, NULL, NULL);
  return nftw(folder, remove_one, 4, FTW_DEPTH | FTW_PHYS) != 0 || failures != 0;
}
