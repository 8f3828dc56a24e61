/* A program to watch. It carries out its arguments in order, or with none the lines of its input,
 * answering each with "done". A step is a verb and its operands, separated by spaces. */
#include <curfew/curfew.h>
#include <curfew/propagation.h>
#include <curfew/telemetry.h>

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static curfew_token enter(curfew_duration budget, const char *name) {
  return curfew_enter(budget, CURFEW_OPTS(curfew_scope_opts, .name = name));
}

/* Not inlined, and not ending in a jump, so that a stack shows it. */
__attribute__((noinline)) static void run_out_of_time(const char *name, curfew_duration budget) {
  const curfew_token scope = enter(budget, name);
  curfew_sleep(CURFEW_FOREVER);
  if (curfew_leave(scope, NULL) != -ETIMEDOUT) {
    abort();
  }
}

static void run_nested(const char *name) {
  const curfew_token outer = enter(CURFEW_MS(1), name);
  curfew_leave(enter(CURFEW_FOREVER, "first"), NULL);
  run_out_of_time("second", CURFEW_SEC(60));
  curfew_leave(outer, NULL);
}

/* A call that used `percent` of its budget, with the name in every string. */
static void report_share(const char *name, long percent) {
  curfew_event event = {.size = sizeof event,
                        .kind = CURFEW_EVENT_CALL,
                        .phase = CURFEW_PHASE_FINISH,
                        .outcome = CURFEW_OUTCOME_OK,
                        .budget = CURFEW_MS(100),
                        .elapsed = CURFEW_MS(percent)};
  memccpy(event.name, name, '\0', sizeof event.name);
  memccpy(event.strategy, name, '\0', sizeof event.strategy);
  memccpy(event.call, name, '\0', sizeof event.call);
  memccpy(event.detail, name, '\0', sizeof event.detail);
  curfew_event_emit(&event);
}

static void carry_out(char *step);

static atomic_bool spawned_task_done;

static int as_task(void *step) {
  char copy[512];
  snprintf(copy, sizeof copy, "%s", (char *)step);
  carry_out(copy);
  fflush(stdout);
  spawned_task_done = true;
  return 0;
}

static int as_attempt(void *step, __attribute__((unused)) curfew_attempt *attempt) {
  return as_task(step);
}

struct handed {
  curfew_token token;
  char *step;
};

static void *under_token(void *arg) {
  const struct handed *work = arg;
  CURFEW_SCOPE(scope, CURFEW_FOREVER, CURFEW_OPTS(curfew_scope_opts, .parent = work->token));
  as_task(work->step);
  return NULL;
}

/* On a thread of our own, under a token with one parent whose parent has two. */
static void through_tokens(char *step) {
  const curfew_token both[] = {curfew_current(), curfew_token_new(CURFEW_FOREVER, NULL)};
  const curfew_token middle = curfew_token_new(
      CURFEW_FOREVER, CURFEW_OPTS(curfew_token_opts, .parents = both, .parent_count = 2));
  struct handed work = {
      curfew_token_new(CURFEW_FOREVER,
                       CURFEW_OPTS(curfew_token_opts, .parents = &middle, .parent_count = 1)),
      NULL};
  work.step = step;
  pthread_t thread;
  pthread_create(&thread, NULL, under_token, &work);
  pthread_join(thread, NULL);
  curfew_token_release(work.token, NULL);
  curfew_token_release(middle, NULL);
  curfew_token_release(both[1], NULL);
}

/* `how` is a strategy, "hedged", "parallel", "spawn", "token", or "exec" for a new copy of this
 * program. */
static void elsewhere(const char *how, char *step) {
  curfew_policy *policy = NULL;
  fflush(stdout);
  if (strcmp(how, "parallel") == 0) {
    (void)curfew_parallel((curfew_task[]){{as_task, step}}, 1, NULL, NULL, NULL);
  } else if (strcmp(how, "token") == 0) {
    through_tokens(step);
  } else if (strcmp(how, "spawn") == 0) {
    spawned_task_done = false;
    curfew_spawn(NULL, as_task, step, NULL);
    while (!spawned_task_done) {
      usleep(1000);
    }
    usleep(100000); /* for its scope to be left */
  } else if (strcmp(how, "exec") == 0) {
    (void)curfew_process_run((const char *[]){program_invocation_name, step, NULL}, NULL, NULL);
  } else {
    if (strcmp(how, "hedged") == 0) {
      curfew_policy_hedged(CURFEW_OPTS(curfew_hedge_opts, .flags = CURFEW_POLICY_IDEMPOTENT,
                                       .delay = CURFEW_SEC(60)),
                           &policy);
    } else {
      curfew_policy_timeout(CURFEW_SEC(60), CURFEW_OPTS(curfew_timeout_opts, .strategy = how),
                            &policy);
    }
    (void)curfew_call(policy, CURFEW_FOREVER, as_attempt, step,
                      CURFEW_OPTS(curfew_call_opts, .arg_size = strlen(step) + 1), NULL);
    curfew_policy_free(policy);
  }
}

static void *follow_input(__attribute__((unused)) void *unused) {
  for (char line[512]; fgets(line, sizeof line, stdin) != NULL;) {
    line[strcspn(line, "\n")] = '\0';
    carry_out(line);
    puts("done");
    fflush(stdout);
  }
  return NULL;
}

static void *take_over_input(void *unused) {
  puts("done");
  fflush(stdout);
  return follow_input(unused);
}

static void *start_again(__attribute__((unused)) void *unused) {
  execl(program_invocation_name, program_invocation_name, "handover", NULL);
  abort();
}

/* Every step is "VERB NUMBER TEXT". */
static void repeat(const char *verb, long index, const char *text) {
  if (strcmp(verb, "finish") == 0) {
    curfew_leave(enter(CURFEW_SEC(600), text), NULL);
  } else if (strcmp(verb, "expire") == 0) {
    run_out_of_time(text, CURFEW_US(100));
  } else if (strcmp(verb, "stall") == 0) {
    run_out_of_time(text, CURFEW_MS(300));
  } else if (strcmp(verb, "expired") == 0) {
    run_out_of_time(text, 0);
  } else if (strcmp(verb, "late") == 0) {
    const curfew_token scope = enter(CURFEW_MS(50), text);
    usleep(51000);
    curfew_leave(scope, NULL);
  } else if (strcmp(verb, "traceparent") == 0) {
    char value[CURFEW_TRACEPARENT_MAX];
    curfew_traceparent(value, sizeof value);
    fprintf(stderr, "%s\n", value);
  } else if (strcmp(verb, "cancel") == 0) {
    const curfew_token scope = enter(CURFEW_FOREVER, text);
    curfew_cancel(scope, CURFEW_REASON_EXPLICIT);
    curfew_leave(scope, NULL);
  } else if (strcmp(verb, "nest") == 0) {
    run_nested(text);
  } else if (strcmp(verb, "names") == 0) {
    char name[CURFEW_NAME_MAX];
    snprintf(name, sizeof name, "%s%ld", text, index);
    curfew_leave(enter(CURFEW_SEC(600), name), NULL);
  } else if (strcmp(verb, "header") == 0) {
    curfew_header_parse(CURFEW_HEADER_TIMEX, text, strlen(text), &(curfew_deadline){0}, NULL);
  } else if (strcmp(verb, "enter") == 0) {
    enter(CURFEW_FOREVER, text);
  } else if (strcmp(verb, "leave") == 0) {
    curfew_leave(curfew_current(), NULL);
  } else if (strcmp(verb, "trace") == 0) {
    curfew_set_traceparent(text, strlen(text));
  } else {
    abort();
  }
}

static void carry_out(char *step) {
  const char *verb = strsep(&step, " ");
  const long number = step != NULL ? strtol(strsep(&step, " "), NULL, 10) : 1;
  const char *text = step != NULL ? step : "";
  if (strcmp(verb, "share") == 0) {
    report_share(text, number);
  } else if (strcmp(verb, "sleep") == 0) {
    curfew_sleep(CURFEW_MS(number));
  } else if (strcmp(verb, "active") == 0) {
    printf("%d ", curfew_telemetry_active());
  } else if (verb[0] == '@') { /* "@HOW 1 STEP" */
    elsewhere(verb + 1, step);
  } else if (strcmp(verb, "handover") == 0) { /* the first thread ends, and another reads on */
    pthread_create(&(pthread_t){0}, NULL, take_over_input, NULL);
    pthread_exit(NULL);
  } else if (strcmp(verb, "restart") == 0) { /* another thread calls exec */
    pthread_create(&(pthread_t){0}, NULL, start_again, NULL);
    pause();
  } else if (strcmp(verb, "exit") == 0) {
    exit((int)number);
  } else if (strcmp(verb, "fork") == 0) { /* the child goes on, and then the parent */
    const pid_t child = fork();
    if (child > 0) {
      waitpid(child, NULL, 0);
    }
  } else {
    for (long index = 0; index < number; ++index) {
      repeat(verb, index, text);
    }
  }
}

int main(int argc, char **argv) {
  for (int next = 1; next < argc; ++next) {
    carry_out(argv[next]);
  }
  if (argc == 1) {
    follow_input(NULL);
  }
  return 0;
}
