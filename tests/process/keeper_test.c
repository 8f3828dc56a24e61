/* The keeper as a program of its own, and as the fork that stands in for it. */
#include "process/fixtures.h"
#include "support/refuse.h"
#include "support/threads.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>

/* Returns how many bytes there were. */
static size_t read_proc(pid_t pid, const char *name, char *text, size_t size) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
  FILE *file = fopen(path, "re");
  REQUIRE(file != NULL);
  const size_t length = fread(text, 1, size - 1, file);
  text[length] = '\0';
  fclose(file);
  return length;
}

static long page_faults(void) {
  struct rusage usage;
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_minflt;
}

TEST(the_keeper_has_nothing_of_its_hosts) {
  enum { SIZE = 64 << 20 };
  char *ballast = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  madvise(ballast, SIZE, MADV_NOHUGEPAGE);
  memset(ballast, 1, SIZE);
  char path[] = "/tmp/curfew-test-XXXXXX";
  const int locked = mkostemp(path, O_CLOEXEC);
  assert_int_equal(flock(locked, LOCK_EX), 0);
  void *mapped = mmap(NULL, 1, PROT_READ, MAP_SHARED, locked, 0);

  const curfew_process process = curfew_process_start(ARGV("sleep", "60"), NULL);
  const long faults = page_faults();
  memset(ballast, 2, SIZE);
  assert_in_range(page_faults() - faults, 0, SIZE / 4096 / 8);
  munmap(mapped, 1);
  close(locked);
  const int again = open(path, O_RDONLY | O_CLOEXEC);
  unlink(path);
  assert_int_equal(flock(again, LOCK_EX | LOCK_NB), 0);

  const pid_t keeper = (pid_t)status_field(curfew_process_pid(process), "PPid");
  static char text[65536];
  assert_in_range(status_field(keeper, "VmSize"), 1, 1024);
  assert_int_equal(read_proc(keeper, "cmdline", text, sizeof text), sizeof "tree-keeper");
  assert_string_equal(text, "tree-keeper");
  for (size_t left = read_proc(keeper, "environ", text, sizeof text); left > 0; left--) {
    assert_int_equal(text[left - 1], 0);
  }
  assert_int_equal(curfew_process_stop(process, NULL), -ECANCELED);
  munmap(ballast, SIZE);
  close(again);
}

static void the_fork_stands_in(void) {
  struct lifeline line = open_lifeline();
  curfew_process_result result = EMPTY_RESULT;
  const curfew_process process =
      curfew_process_start(SH("setsid sh -c 'echo; exec sleep 60' & wait"),
                           PROCESS_OPTS(.out = {CURFEW_STDIO_FD, line.writer}));
  REQUIRE(process > 0);
  await_ready(&line, 1);
  char text[64];
  read_proc((pid_t)status_field(curfew_process_pid(process), "PPid"), "cmdline", text, sizeof text);
  REQUIRE(strcmp(text, "tree-keeper") != 0);
  REQUIRE(wait_within(0, process, &result) == -ETIMEDOUT);
  REQUIRE(result.signalled == 2 && all_dead(&line));
  REQUIRE(curfew_process_run(ARGV("/no/such"), NULL, NULL) == -ENOENT);
  REQUIRE(waitpid(-1, NULL, WNOHANG | __WALL) == -1 && errno == ECHILD);
}

static void with_exec_refused(void) {
  if (!refuse_system_call(SYS_execveat, EACCES)) {
    _exit(EXIT_SKIP);
  }
  the_fork_stands_in();
}

static void with_death_for_trying(void) {
  struct sock_filter steps[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_memfd_create, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  prctl(PR_SET_DUMPABLE, 0);
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(steps), steps}) !=
          0) {
    _exit(EXIT_SKIP);
  }
  the_fork_stands_in();
}

static void with_no_room_for_files(void) {
  setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0});
  the_fork_stands_in();
}

static void with_the_fork_chosen(void) {
  setenv("CURFEW_KEEPER", "fork", 1);
  the_fork_stands_in();
}

TEST(a_fork_stands_in_where_the_program_cannot_run) {
  run_in_child(with_the_fork_chosen);
  run_in_child(with_no_room_for_files);
  run_in_child(with_exec_refused);
  run_in_child(with_death_for_trying);
}

/* The exit code, or the negative errno. */
static int outcome_of_execvp(const char *name) {
  const pid_t child = fork();
  if (child == 0) {
    execvp(name, (char *const[]){(char *)name, "3", NULL});
    _exit(100 + errno);
  }
  int status = 0;
  waitpid(child, &status, 0);
  return WEXITSTATUS(status) > 100 ? 100 - WEXITSTATUS(status) : WEXITSTATUS(status);
}

static void with_many_paths(void) {
  char folder[] = "/tmp/curfew-test-XXXXXX";
  REQUIRE(chdir(mkdtemp(folder)) == 0);
  REQUIRE(system("mkdir a b a/dir; echo 'exit $1' >plain; echo 'exit 4' >b/x; echo 'exit 5' >a/x;"
                 "echo 'exit 6' >a/y; echo '#!/no/such' >b/z; ln -s loop a/loop;"
                 "chmod +x plain b/x b/z") == 0);
  char long_name[NAME_MAX + 2] = "";
  memset(long_name, 'n', NAME_MAX + 1);
  const char *const paths[] = {"a:b", "b:a", "", ":a", "a:", "plain:b", "none", NULL};
  const char *const names[] = {"x", "y", "z", "plain", "dir", "loop", "", "./plain", "a/x", "true"};
  for (size_t p = 0; p < COUNT_OF(paths); p++) {
    paths[p] != NULL ? setenv("PATH", paths[p], 1) : unsetenv("PATH");
    for (size_t n = 0; n < COUNT_OF(names); n++) {
      curfew_process_result result = EMPTY_RESULT;
      const int error = curfew_process_run(ARGV(names[n], "3"), NULL, &result);
      const int ours = error != 0 ? error : result.exit_code;
      const int theirs = outcome_of_execvp(names[n]);
      /* musl's execvp won't give a script to the shell. */
      if (ours != theirs && (ON_GLIBC || theirs != -ENOEXEC)) {
        fprintf(stderr, "name %zu on path %zu: %d, but execvp gives %d\n", n, p, ours, theirs);
        _exit(1);
      }
    }
  }
  REQUIRE(curfew_process_run(ARGV(long_name), NULL, NULL) == -ENAMETOOLONG);
  REQUIRE(curfew_process_run(ARGV("rm", "-r", folder), NULL, NULL) == 0);
}

TEST(a_program_is_found_as_execvp_finds_it) { run_in_child(with_many_paths); }

TEST(paths_under_proc_self_mean_the_host) {
  curfew_process_result result = EMPTY_RESULT;
  assert_int_equal(curfew_process_run(ARGV("/proc/self/exe", "again"), NULL, &result), 0);
  assert_int_equal(result.exit_code, 42);
  const int own = open("/proc/self/exe", O_RDONLY | O_CLOEXEC);
  char path[32];
  snprintf(path, sizeof path, "/proc/self/fd/%d", own);
  assert_int_equal(curfew_process_run(ARGV(path, "again"), NULL, &result), 0);
  assert_int_equal(result.exit_code, 42);
  close(own);
}

static atomic_bool feeding;

static int count_pipes(__attribute__((unused)) void *arg, __attribute__((unused)) int reply_fd) {
  int count = 0;
  for (int fd = 3; fd < 128; fd++) {
    struct stat status;
    count += fstat(fd, &status) == 0 && (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode));
  }
  return count;
}

static void *feed_cats(__attribute__((unused)) void *arg) {
  static const char input[100000];
  while (feeding) {
    REQUIRE(curfew_process_run(ARGV("cat"),
                               PROCESS_OPTS(CAPTURED, .input = input, .input_length = sizeof input),
                               NULL) == 0);
  }
  return NULL;
}

TEST(a_function_holds_no_pipe_of_a_command_that_another_thread_is_starting) {
  const int expected = count_pipes(NULL, -1) + 1;
  feeding = true;
  const pthread_t feeder = start_thread(feed_cats, NULL);
  int most = 0;
  for (const int64_t until = clock_ns() + CURFEW_SEC(1); clock_ns() < until;) {
    curfew_process_result result = EMPTY_RESULT;
    REQUIRE(curfew_process_call(count_pipes, NULL, NULL, &result) == 0);
    most = result.exit_code > most ? result.exit_code : most;
    curfew_process_result_free(&result);
  }
  feeding = false;
  join_thread(feeder);
  assert_int_equal(most, expected);
}

int main(int argc, __attribute__((unused)) char **argv) {
  if (argc > 1) {
    return 42;
  }
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_keeper_has_nothing_of_its_hosts),
      cmocka_unit_test(a_fork_stands_in_where_the_program_cannot_run),
      cmocka_unit_test(a_program_is_found_as_execvp_finds_it),
      cmocka_unit_test(paths_under_proc_self_mean_the_host),
      cmocka_unit_test(a_function_holds_no_pipe_of_a_command_that_another_thread_is_starting),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
