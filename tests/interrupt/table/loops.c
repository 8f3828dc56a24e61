/* Libraries that are built around an event loop. */
#include "calls.h"

#include <ares.h>
#include <event2/event.h>
#include <gio/gio.h>
#include <uv.h>

static void glib_sleeping(void) {
  begin();
  g_usleep(60 * G_USEC_PER_SEC);
}

static void glib_spawning(void) {
  char *output = NULL;
  begin();
  g_spawn_command_line_sync("sleep 20", &output, NULL, NULL, NULL);
}

static GSocketConnection *gio_connect(const char *host, guint16 port) {
  GSocketClient *client = g_socket_client_new();
  g_socket_client_set_enable_proxy(client, FALSE);
  return g_socket_client_connect_to_host(client, host, port, NULL, NULL);
}

static void gio_connecting(void) {
  g_object_unref(gio_connect(HOST, MUTE));
  begin();
  gio_connect(HOST, FULL);
}

static void gio_reading(void) {
  GInputStream *input = g_io_stream_get_input_stream(G_IO_STREAM(gio_connect(HOST, MUTE)));
  begin();
  g_input_stream_read(input, (char[8]){0}, 8, NULL, NULL);
}

static void gio_name(void) {
  GResolver *resolver = g_resolver_get_default();
  begin();
  g_resolver_lookup_by_name(resolver, STALLED_NAME, NULL, NULL);
}

static void glib_queue(void) {
  begin();
  g_async_queue_pop(g_async_queue_new());
}

static void glib_loop(void) {
  begin();
  g_main_loop_run(g_main_loop_new(NULL, FALSE));
}

static void on_event(evutil_socket_t fd, short events, void *unused) {
  (void)fd;
  (void)events;
  (void)unused;
}

static void dispatch_for(int fd) {
  struct event_base *base = event_base_new();
  event_base_once(base, fd, fd < 0 ? EV_TIMEOUT : EV_READ, on_event, NULL,
                  &(struct timeval){60, 0});
  begin();
  event_base_dispatch(base);
}

static void event_socket(void) { dispatch_for(connect_to_mute()); }
static void event_timer(void) { dispatch_for(-1); }

static void uv_sleeping(void) {
  begin();
  uv_sleep(60000);
}

static void uv_name(void) {
  uv_getaddrinfo_t request;
  begin();
  uv_getaddrinfo(uv_default_loop(), &request, NULL, STALLED_NAME, NULL, NULL);
}

static void uv_reading(void) {
  uv_fs_t request;
  begin();
  uv_fs_read(uv_default_loop(), &request, 0, &(uv_buf_t){(char[8]){0}, 8}, 1, -1, NULL);
}

static void on_timer(uv_timer_t *timer) { (void)timer; }

static void uv_looping(void) {
  uv_timer_t timer;
  uv_timer_init(uv_default_loop(), &timer);
  uv_timer_start(&timer, on_timer, 60000, 0);
  begin();
  uv_run(uv_default_loop(), UV_RUN_DEFAULT);
}

static void on_answer(void *done, int status, int timeouts, struct ares_addrinfo *list) {
  (void)status;
  (void)timeouts;
  (void)list;
  *(int *)done = 1;
}

/* c-ares never waits itself: this is the loop that its manual gives the program. */
static void ares_name(void) {
  ares_channel channel = NULL;
  int done = 0;
  ares_init(&channel);
  begin();
  ares_getaddrinfo(channel, STALLED_NAME, NULL, &(struct ares_addrinfo_hints){0}, on_answer, &done);
  while (!done) {
    fd_set readers;
    fd_set writers;
    FD_ZERO(&readers);
    FD_ZERO(&writers);
    const int count = ares_fds(channel, &readers, &writers);
    if (select(count, &readers, &writers, NULL, ares_timeout(channel, NULL, &(struct timeval){0})) <
        0) {
      break;
    }
    ares_process(channel, &readers, &writers);
  }
}

const struct call loop_calls[] = {
    {"GLib", "`g_usleep`", glib_sleeping},
    {"GLib", "`g_spawn_command_line_sync`", glib_spawning},
    {"GLib", "`g_socket_client_connect_to_host`", gio_connecting},
    {"GLib", "`g_input_stream_read` of a socket", gio_reading},
    {"GLib", "`g_resolver_lookup_by_name`", gio_name},
    {"GLib", "`g_async_queue_pop`", glib_queue},
    {"GLib", "`g_main_loop_run`", glib_loop},
    {"libevent", "`event_base_dispatch`, with a socket", event_socket},
    {"libevent", "the same, with a timer", event_timer},
    {"libuv", "`uv_sleep`", uv_sleeping},
    {"libuv", "`uv_getaddrinfo`, with no callback", uv_name},
    {"libuv", "`uv_fs_read` of a pipe", uv_reading},
    {"libuv", "`uv_run`, with a timer", uv_looping},
    {"c-ares", "`ares_getaddrinfo`, in a `select` loop", ares_name},
    {0},
};
