/* libev, whose header clashes with libevent's. */
#include "calls.h"

#include <ev.h>

static void on_input(struct ev_loop *loop, ev_io *watcher, int events) {
  (void)events;
  ev_io_stop(loop, watcher);
}

static void run_loop(int flags) {
  struct ev_loop *loop = ev_loop_new(0);
  ev_io input;
  ev_io_init(&input, on_input, 0, EV_READ);
  ev_io_start(loop, &input);
  begin();
  ev_run(loop, flags);
}

static void one_turn(void) { run_loop(EVRUN_ONCE); }
static void until_done(void) { run_loop(0); }

static void sleeping(void) {
  begin();
  ev_sleep(60);
}

const struct call ev_calls[] = {
    {"libev", "`ev_run`, for one turn", one_turn},
    {"libev", "`ev_run`, until it has no watchers", until_done},
    {"libev", "`ev_sleep`", sleeping},
    {0},
};
