#include "twin/stage.h"

#include "support/threads.h"

#include <fcntl.h>
#include <grp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>

struct stage stage;

static int subject_flags;
static atomic_int signal_counts[NSIG];

#ifndef __GLIBC__
/* Only what differences.c expects needs its name. */
static const char *strerrorname_np(int error) {
  static const char *const names[] = {[EBADF] = "EBADF",
                                      [EDEADLK] = "EDEADLK",
                                      [EINTR] = "EINTR",
                                      [EINVAL] = "EINVAL",
                                      [EMFILE] = "EMFILE"};
  const bool named = (size_t)error < sizeof names / sizeof names[0] && names[error] != NULL;
  return named ? names[error] : strerror(error);
}

static const char *sigabbrev_np(int signal) {
  return signal == SIGXFSZ ? "XFSZ" : strsignal(signal);
}
#endif

void note(const char *format, ...) {
  const size_t used = strlen(stage.notes);
  va_list arguments;
  va_start(arguments, format);
  const int length = vsnprintf(stage.notes + used, NOTES_SIZE - used, format, arguments);
  va_end(arguments);
  REQUIRE(used + (size_t)length + 2 < NOTES_SIZE);
  stage.notes[used + (size_t)length] = '\n';
}

ssize_t note_result(const char *what, ssize_t result) {
  if (result < 0) {
    note("%s: %s", what, strerrorname_np((int)-result));
  } else {
    note("%s: %zd", what, result);
  }
  return result;
}

void note_bytes(const char *what, const void *bytes, size_t size) {
  uint64_t hash = 0;
  for (size_t i = 0; i < size; i++) {
    hash = hash * 131 + ((const unsigned char *)bytes)[i];
  }
  note("%s: %zu bytes, hash %llx", what, size, (unsigned long long)hash);
}

const char *letters(void) {
  static char text[BIG + 64];
  static size_t start;
  if (text[0] == '\0') {
    uint64_t seed = 1;
    for (size_t i = 0; i < sizeof text; i++) {
      text[i] = (char)('a' + next_random(&seed) % 26);
    }
  }
  start = start == 0 && stage.notes != NULL ? 1 + draw(63) : start;
  return text + start;
}

size_t draw(size_t below) { return next_random(&stage.seed) % below; }

/* Three buffers, of which the middle one is empty. */
static void split(struct iovec parts[3], const void *bytes, size_t size) {
  const size_t first = size <= stage.kind->unit ? size : size - size / 3;
  parts[0] = (struct iovec){(void *)bytes, first};
  parts[1] = (struct iovec){(void *)bytes, 0};
  parts[2] = (struct iovec){(char *)bytes + first, size - first};
}

static struct msghdr received;

ssize_t take_quietly(void *to, size_t size) {
  static _Thread_local struct sockaddr_storage sender;
  static _Thread_local char control[256];
  struct iovec parts[3];
  split(parts, to, size);
  switch (stage.form) {
  case SINGLE:
    return stage.calls->read(stage.subject, to, size);
  case VECTOR:
    return stage.calls->readv(stage.subject, parts, 3);
  case WITH_FLAGS:
    return stage.calls->recv(stage.subject, to, size, stage.flags);
  default:
    received = (struct msghdr){.msg_name = &sender,
                               .msg_namelen = sizeof sender,
                               .msg_iov = parts,
                               .msg_iovlen = 3,
                               .msg_control = control,
                               .msg_controllen = sizeof control,
                               .msg_flags = -1};
    return stage.calls->recvmsg(stage.subject, &received, stage.flags);
  }
}

ssize_t take(size_t size) {
  static char room[BIG];
  const ssize_t result = note_result("read", take_quietly(room, size));
  if (result > 0) {
    note_bytes("got", room, (size_t)result < size ? (size_t)result : size);
  }
  if (result >= 0 && stage.form == MESSAGE) {
    note("name %u, control %zu, flags %x", received.msg_namelen, (size_t)received.msg_controllen,
         (unsigned)received.msg_flags);
  }
  return result;
}

ssize_t give_quietly(const void *from, size_t size) {
  struct iovec parts[3];
  split(parts, from, size);
  switch (stage.form) {
  case SINGLE:
    return stage.calls->write(stage.subject, from, size);
  case VECTOR:
    return stage.calls->writev(stage.subject, parts, 3);
  case WITH_FLAGS:
    return stage.calls->send(stage.subject, from, size, stage.flags);
  default:
    return stage.calls->sendmsg(stage.subject, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 3},
                                stage.flags);
  }
}

ssize_t give(size_t size) { return note_result("write", give_quietly(letters(), size)); }

void feed_text(const char *text) {
  REQUIRE(write(stage.ends.writer, text, strlen(text)) == (ssize_t)strlen(text));
}

void feed(void) {
  if (stage.kind->feed != NULL) {
    stage.kind->feed(stage.ends);
  } else {
    /* A terminal would send a newline in a second piece. */
    feed_text((stage.kind->traits & STREAMS) != 0 ? "a line of text" : "a line of text\n");
  }
}

void await_readable(int fd) { REQUIRE(poll(&(struct pollfd){fd, POLLIN, 0}, 1, 60000) == 1); }

void note_leftovers(void) {
  char room[4096];
  const int flags = fcntl(stage.ends.reader, F_GETFL);
  fcntl(stage.ends.reader, F_SETFL, flags | O_NONBLOCK);
  const ssize_t result = libc_calls.read(stage.ends.reader, room, sizeof room);
  fcntl(stage.ends.reader, F_SETFL, flags);
  note_bytes("left", room, note_result("left", result) > 0 ? (size_t)result : 0);
}

void set_option(int fd, int level, int name, int value) {
  REQUIRE(setsockopt(fd, level, name, &value, sizeof value) == 0);
}

static pthread_t other;
static void (*others_act)(void);

void let_it_block(void) { plain_sleep(CURFEW_MS(2)); }

static void *act_later(void *unused) {
  let_it_block();
  others_act();
  return unused;
}

void meanwhile(void (*act)(void)) {
  others_act = act;
  other = start_thread(act_later, NULL);
}

void rejoin(void) { join_thread(other); }

static atomic_bool called_back;

static void call_back(void *unused) {
  (void)unused;
  others_act();
  called_back = true;
}

void in_a_callback(void (*act)(void)) {
  others_act = act;
  REQUIRE(curfew_timer_start(NULL, curfew_now(), call_back, NULL) > 0);
  while (!called_back) {
    plain_sleep(CURFEW_US(200));
  }
}

ssize_t stopped(ssize_t (*call)(void)) {
  const bool by_cancel = draw(2) != 0;
  if (!stage.ours) {
    return 0;
  }
  const int64_t start = clock_ns();
  const curfew_token scope = curfew_enter(by_cancel ? AMPLE : CURFEW_MS(3), NULL);
  struct canceller *canceller = by_cancel ? cancel_later(scope, CURFEW_MS(3)) : NULL;
  const ssize_t result = call();
  const int64_t took = clock_ns() - start;
  const int verdict = curfew_leave(scope, NULL);
  REQUIRE(!by_cancel || join_canceller(canceller) == 0);
  REQUIRE(verdict == (by_cancel ? -ECANCELED : -ETIMEDOUT) && (result > 0 || result == verdict));
  REQUIRE(took >= CURFEW_MS(3) && took < GENEROUS);
  return result;
}

static void drop_privileges(void) {
  const uid_t nobody = 65534;
  REQUIRE(geteuid() != 0 ||
          (setgroups(0, NULL) == 0 && setgid(nobody) == 0 && setuid(nobody) == 0));
}

static void limit_fds(int spare) {
  const int lowest_free = dup(STDERR_FILENO);
  close(lowest_free);
  const rlim_t limit = spare < 0 ? 1 : (rlim_t)lowest_free + (rlim_t)spare;
  REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit, limit}) == 0);
}

static struct flock whole_file(short type) {
  return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = 0, .l_len = 0};
}

bool under_shim(void) { return getenv("CURFEW_INJECT") != NULL; }

void begin_on(int subject) {
  stage.subject = subject;
  if (stage.ours && stage.non_blocking) {
    fcntl(subject, F_SETFL, fcntl(subject, F_GETFL) | O_NONBLOCK);
  }
  subject_flags = fcntl(subject, F_GETFL);
  /* Closing any fd for the same file would drop this lock. */
  struct flock lock = whole_file((subject_flags & O_ACCMODE) == O_WRONLY ? F_WRLCK : F_RDLCK);
  if ((stage.kind->traits & (WAITS | CARRIES)) == (WAITS | CARRIES)) {
    fcntl(subject, F_SETLK, &lock);
  }
  if (stage.who == AFTER_SETUID) {
    drop_privileges();
  }
  /* The back end is chosen first, since insisting on a ring fails with no fd to spare. */
  REQUIRE((under_shim() && !stage.ours) || curfew_enter(AMPLE, NULL) > 0);
  if (stage.who >= ONE_SPARE_FD) {
    limit_fds(stage.who == LIMIT_OF_ONE_FD ? -1 : stage.who == ONE_SPARE_FD);
  }
}

static void count_signal(int signal) { signal_counts[signal]++; }

static void note_side_effects(const sigset_t *mask_before) {
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, NULL, &mask);
  for (int signal = 1; signal < NSIG; signal++) {
    if (signal_counts[signal] != 0) {
      note("SIG%s: %d", sigabbrev_np(signal), signal_counts[signal]);
    }
    REQUIRE(sigismember(&mask, signal) == sigismember(mask_before, signal));
  }
  const int flags = fcntl(stage.subject, F_GETFL);
  note("flags kept: %d", flags == subject_flags);
  note_result("offset",
              lseek(stage.subject, 0, SEEK_CUR) < 0 ? -errno : lseek(stage.subject, 0, SEEK_CUR));
  struct flock lock = whole_file(F_WRLCK);
  if ((stage.kind->traits & CARRIES) != 0 && fcntl(stage.subject, F_OFD_GETLK, &lock) == 0) {
    note("locked: %d", lock.l_type != F_UNLCK);
  }
}

void perform(const struct situation *situation) {
  alarm(100);
  for (const int *signal = (const int[]){SIGPIPE, SIGXFSZ, SIGUSR1, 0}; *signal != 0; signal++) {
    sigaction(*signal, &(struct sigaction){.sa_handler = count_signal, .sa_flags = SA_RESTART},
              NULL);
  }
  stage.caller = pthread_self();
  letters();
  if (stage.who == ORDINARY_USER) {
    drop_privileges();
    prctl(PR_SET_DUMPABLE, 1); /* as after an exec, so that its files in /proc are its own */
  }
  if (situation->needs != 0) {
    stage.ends = stage.kind->open();
    REQUIRE(stage.ends.reader >= 0 && stage.ends.writer >= 0);
  }
  /* Half the time, as in a program that leaves signals to a thread of their own. */
  sigset_t mask;
  sigemptyset(&mask);
  for (int signal = draw(2) == 0 ? SIGRTMIN : NSIG; signal <= SIGRTMAX; signal++) {
    sigaddset(&mask, signal);
  }
  pthread_sigmask(SIG_BLOCK, &mask, NULL);
  pthread_sigmask(SIG_BLOCK, NULL, &mask);
  situation->run();
  note_side_effects(&mask);
  _exit(0);
}
