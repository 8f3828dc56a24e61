/* Timers finer than libuv's millisecond, inside a libuv loop. */
#include <curfew/curfew.h>
#include <stdio.h>
#include <uv.h>

static uv_poll_t watcher;
static int left = 3;

static void on_readable(uv_poll_t *handle, int status, int events) {
  (void)status;
  (void)events;
  curfew_loop_dispatch(handle->data);
}

static void on_timer(void *label) {
  puts(label);
  if (--left == 0) {
    uv_close((uv_handle_t *)&watcher, NULL);
  }
}

int main(void) {
  curfew_loop *loop = NULL;
  if (curfew_loop_new(&loop) != 0 ||
      uv_poll_init(uv_default_loop(), &watcher, curfew_loop_fd(loop)) != 0) {
    return 1;
  }
  watcher.data = loop;
  uv_poll_start(&watcher, UV_READABLE, on_readable);

  curfew_timer_start(loop, curfew_in(CURFEW_US(250)), on_timer, "250 us");
  curfew_timer_start(loop, curfew_in(CURFEW_US(500)), on_timer, "500 us");
  curfew_timer_start(loop, curfew_in(CURFEW_US(750)), on_timer, "750 us");
  uv_run(uv_default_loop(), UV_RUN_DEFAULT);
  return curfew_loop_free(loop) != 0 || uv_loop_close(uv_default_loop()) != 0 || left != 0;
}
