/* Random graphs of scopes and tokens under a frozen clock, beside the rules worked out the slow
 * way: nothing there is ever removed, and every stop reaches everything at once. */
#include "support/duel.h"
#include "support/testing.h"

#include <poll.h>

enum { MOST = 160, MOST_PARENTS = 3, NONE = -1 };

static struct node {
  curfew_token handle;
  int parents[MOST_PARENTS];
  int graced_by; /* the scope around a shield that has a grace */
  curfew_duration grace;
  int64_t deadline;
  int64_t ends; /* its effective deadline, or when it stopped */
  int reason;
  bool inherited; /* its stop was a parent's */
  bool live;
  bool scope;
  int fd;
} nodes[MOST];
static int count;
static int stack[MOST];
static int depth;
static uint64_t seed;

static int pick(int bound) { return (int)(next_random(&seed) >> 8 & 0xffffff) % bound; }

/* Parents come before their children, so one pass is enough. */
static void work_out(void) {
  for (struct node *node = nodes; node < nodes + count; node++) {
    if (node->reason != 0) {
      continue;
    }
    int reason = CURFEW_REASON_TIMEOUT;
    node->ends = node->deadline;
    node->inherited = false;
    if (node->graced_by != NONE && nodes[node->graced_by].ends < node->ends - node->grace) {
      node->ends = nodes[node->graced_by].ends + node->grace;
    }
    for (int i = 0; i < MOST_PARENTS; i++) {
      if (node->parents[i] != NONE && nodes[node->parents[i]].ends < node->ends) {
        node->ends = nodes[node->parents[i]].ends;
        reason = nodes[node->parents[i]].reason;
        node->inherited = true;
      }
    }
    node->reason = node->ends <= curfew_now().ns ? reason : 0;
  }
}

static int verdict_of(const struct node *node) {
  return node->reason == 0 ? 0 : node->reason == CURFEW_REASON_TIMEOUT ? -ETIMEDOUT : -ECANCELED;
}

/* Recent ones, mostly, which makes chains. */
static int pick_live(void) {
  for (int tries = 0; count > 0 && tries < 20; tries++) {
    const int index = count - 1 - pick(pick(2) && count > 4 ? 4 : count);
    if (nodes[index].live) {
      return index;
    }
  }
  return NONE;
}

static curfew_token handle_of(int index) { return index == NONE ? 0 : nodes[index].handle; }

/* The clock moves by whole microseconds, and each node has a nanosecond of its own, so no two
 * things happen at once. */
static curfew_deadline pick_deadline(int index) {
  return pick(3) ? (curfew_deadline){curfew_now().ns + CURFEW_US(pick(4000)) + 1 + index}
                 : curfew_never();
}

static void make(bool scope) {
  struct node *node = &nodes[count];
  const curfew_deadline deadline = pick_deadline(count);
  *node = (struct node){.parents = {pick(5) ? pick_live() : NONE, NONE, NONE},
                        .graced_by = NONE,
                        .deadline = deadline.ns,
                        .live = true,
                        .scope = scope};
  if (scope) {
    const int outer = depth > 0 ? stack[depth - 1] : NONE;
    const bool shield = pick(4) == 0;
    node->parents[1] = shield ? NONE : outer;
    node->grace = shield && pick(2) ? CURFEW_US(pick(300)) + 500 : 0;
    node->graced_by = node->grace != 0 ? outer : NONE;
    node->handle = curfew_enter_at(deadline, SCOPE_OPTS(.parent = handle_of(node->parents[0]),
                                                        .flags = shield ? CURFEW_SCOPE_SHIELD : 0,
                                                        .grace = node->grace));
    stack[depth++] = count;
  } else {
    curfew_token parents[MOST_PARENTS];
    for (int i = 0; i < MOST_PARENTS; i++) {
      node->parents[i] = i > 0 && pick(5) == 0 ? pick_live() : node->parents[i];
      parents[i] = handle_of(node->parents[i]);
    }
    node->handle =
        curfew_token_new_at(deadline, TOKEN_OPTS(.parents = parents, .parent_count = MOST_PARENTS));
  }
  assert_true(node->handle > 0);
  count++;
}

static bool is_stopped_ancestor(curfew_token token, int index) {
  bool reached[MOST] = {false};
  reached[index] = true;
  for (int at = index; at >= 0; at--) {
    for (int i = 0; reached[at] && i < MOST_PARENTS; i++) {
      if (nodes[at].parents[i] != NONE) {
        reached[nodes[at].parents[i]] = true;
      }
    }
    if (nodes[at].handle == token) {
      return reached[at] && nodes[at].reason != 0;
    }
  }
  return false;
}

static void end(int index) {
  struct node *node = &nodes[index];
  curfew_report report = EMPTY_REPORT;
  curfew_report *wanted = pick(2) ? &report : NULL;
  if (node->scope) {
    assert_int_equal(curfew_check(), verdict_of(node));
    depth--;
  }
  assert_int_equal((node->scope ? curfew_leave : curfew_token_release)(node->handle, wanted),
                   verdict_of(node));
  node->live = false;
  if (wanted != NULL && node->reason != 0) {
    assert_true(is_stopped_ancestor(report.token, index));
    assert_true(!node->inherited || report.token != node->handle);
  }
}

static void compare(struct node *node) {
  curfew_deadline deadline;
  assert_int_equal(curfew_token_deadline(node->handle, &deadline), 0);
  assert_int_equal(deadline.ns, node->ends);
  if (node->fd != 0) {
    assert_int_equal(poll(&(struct pollfd){.fd = node->fd, .events = POLLIN}, 1, 0),
                     node->reason != 0);
  }
  if (pick(2)) {
    assert_int_equal(curfew_token_reason(node->handle), node->reason);
  }
}

static void act_on(int index, int action) {
  struct node *node = &nodes[index];
  if (action < 6 && (!node->scope || stack[depth - 1] == index)) {
    end(index);
  } else if (action == 6 && pick(3) == 0) {
    const int reason = CURFEW_REASON_USER + index;
    assert_int_equal((pick(2) ? curfew_cancel : curfew_cancel_from_signal)(node->handle, reason),
                     node->reason == 0 ? 0 : -EALREADY);
    node->ends = node->reason == 0 ? curfew_now().ns : node->ends;
    node->inherited = node->inherited && node->reason != 0;
    node->reason = node->reason == 0 ? reason : node->reason;
  } else if (action == 7 || action == 8) {
    const curfew_deadline to = pick_deadline(index);
    assert_int_equal(curfew_token_move(node->handle, to), node->reason == 0 ? 0 : -EALREADY);
    node->deadline = to.ns;
  } else if (action == 9 && pick(4) == 0) {
    node->fd = curfew_token_fd(node->handle);
  } else {
    compare(node);
  }
}

TEST(random_graphs_follow_the_rules) {
  assert_int_equal(curfew_clock_freeze(NULL), 0);
  const int rounds = duel_rounds(SANITIZED ? 50 : 300);
  for (int round = 1; round <= rounds; round++) {
    seed = (uint64_t)round * 0x9e3779b97f4a7c15;
    for (count = 0; count < MOST; work_out()) {
      assert_int_equal(curfew_clock_advance(CURFEW_US(pick(20) ? 1 : 200)), 0);
      work_out();
      const int action = pick(22);
      const int index = action == 0 && depth > 0 ? stack[depth - 1] : pick_live();
      if (action >= 16 || index == NONE) {
        make(pick(3) == 0);
      } else if (action == 15 && depth > 0) {
        assert_int_equal(curfew_current_deadline().ns, nodes[stack[depth - 1]].ends);
      } else {
        act_on(index, action);
      }
    }
    for (int index = MOST - 1; index >= 0; index--) {
      if (nodes[index].live) {
        end(index);
      }
    }
  }
  curfew_clock_thaw();
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(random_graphs_follow_the_rules)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
