/* What can happen to accepting, connecting and looking up, and to calls on fds of their own. */
#include "support/threads.h"
#include "twin/stage.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

static int server;
static int clients[3];
static size_t clients_used;
static struct sockaddr_storage address;
static socklen_t length;

/* TCP or a Unix socket, as the seed says, unless `family` does. It isn't listening yet. */
static void open_sockets(int family) {
  family = family != 0 ? family : (const int[]){AF_INET, AF_UNIX}[draw(2)];
  length = sizeof address;
  if (family == AF_INET) {
    server = bound_socket(SOCK_STREAM, (struct sockaddr_in *)&address);
  } else {
    address.ss_family = AF_UNIX;
    server = socket(AF_UNIX, SOCK_STREAM, 0);
    REQUIRE(bind(server, (struct sockaddr *)&address, sizeof address.ss_family) == 0);
  }
  REQUIRE(getsockname(server, (struct sockaddr *)&address, &length) == 0);
  for (size_t i = 0; i < COUNT_OF(clients); i++) {
    clients[i] = socket(family, SOCK_STREAM, 0);
  }
}

/* Calls that make an fd need one to spare: see "The last fds". */
static void begin_with_fds(int subject) {
  stage.who = stage.who >= ONE_SPARE_FD ? AS_STARTED : stage.who;
  begin_on(subject);
}

static void begin_listening(void) {
  open_sockets(0);
  REQUIRE(listen(server, 8) == 0);
  begin_with_fds(server);
}

static void visit(void) {
  REQUIRE(connect(clients[clients_used++], (struct sockaddr *)&address, length) == 0);
}

static void note_new_fd(const char *what, int fd) {
  note_result(what, fd < 0 ? fd : 0);
  if (fd >= 0) {
    note("flags %x and %x", (unsigned)fcntl(fd, F_GETFL), (unsigned)fcntl(fd, F_GETFD));
  }
}

static void accept_one(void) {
  struct sockaddr_storage peer = {0};
  socklen_t size = draw(2) == 0 ? sizeof peer : 2;
  const int flags = (const int[]){0, SOCK_CLOEXEC, SOCK_NONBLOCK}[draw(3)];
  note_new_fd("accept", stage.calls->accept(server, (struct sockaddr *)&peer, &size, flags));
  note("family %d, length %u", peer.ss_family, size);
}

static void accept_while(void (*act)(void)) {
  meanwhile(act);
  accept_one();
  rejoin();
}

static void a_client_is_waiting(void) {
  begin_listening();
  visit();
  accept_one();
}

static void a_client_comes_later(void) {
  begin_listening();
  accept_while(visit);
}

static void a_timer_callback_accepts(void) {
  begin_listening();
  visit();
  await_readable(server);
  in_a_callback(accept_one);
}

static void shut_down_subject(void) { shutdown(stage.subject, SHUT_RDWR); }

static void the_listener_is_shut_down(void) {
  begin_listening();
  accept_while(shut_down_subject);
}

static void it_is_not_a_listener(void) {
  server = stage.ends.reader;
  begin_with_fds(server);
  accept_one();
}

static void there_is_no_fd_for_the_client(void) {
  open_sockets(0);
  REQUIRE(listen(server, 8) == 0);
  stage.who = NO_SPARE_FD;
  begin_on(server);
  visit();
  accept_one();
  close(clients[1]);
  accept_one();
}

static ssize_t accept_anyone(void) { return curfew_accept(server, NULL, NULL, 0); }

static void a_stopped_accept_takes_nobody(void) {
  begin_listening();
  REQUIRE(stopped(accept_anyone) <= 0);
  accept_while(visit);
}

static curfew_token neighbours_token;
static pthread_t neighbours[2];

static void *accept_until_cancelled(void *unused) {
  (void)unused;
  CURFEW_SCOPE(scope, AMPLE, SCOPE_OPTS(.parent = neighbours_token));
  return AS_RESULT(accept_anyone() >= 0);
}

static void visit_and_cancel(void) {
  const bool cancel_first = stage.form % 2 == 0;
  if (!cancel_first) {
    visit();
  }
  curfew_cancel(neighbours_token, CURFEW_REASON_EXPLICIT);
  if (cancel_first) {
    visit();
  }
  if (join_thread(neighbours[0]) + join_thread(neighbours[1]) != 0) {
    visit();
  }
}

static void other_acceptors_are_cancelled(void) {
  begin_listening();
  neighbours_token = curfew_token_new(AMPLE, NULL);
  for (size_t i = 0; i < COUNT_OF(neighbours); i++) {
    neighbours[i] = start_thread(accept_until_cancelled, NULL);
    let_it_block();
  }
  accept_while(visit_and_cancel);
}

static void visit_twice(void) {
  visit();
  let_it_block();
  visit();
}

static void another_process_accepts_too(void) {
  begin_listening();
  const pid_t rival = fork();
  if (rival == 0) {
    while (libc_calls.accept(server, NULL, NULL, 0) == -EAGAIN) {
      plain_sleep(CURFEW_US(50));
    }
    _exit(0);
  }
  accept_while(visit_twice);
  REQUIRE(waitpid(rival, NULL, 0) == rival);
}

static ssize_t connect_quietly(void) {
  return stage.calls->connect(stage.subject, (struct sockaddr *)&address, length);
}

static void connect_subject(void) { note_result("connect", connect_quietly()); }

static void a_refused_connect_is_tried_again_and_again(void) {
  open_sockets(0);
  begin_on(clients[0]);
  connect_subject();
  connect_subject();
  REQUIRE(listen(server, 8) == 0);
  connect_subject();
  connect_subject();
  give(8);
}

static void the_address_is_unfit(void) {
  open_sockets(0);
  begin_on(stage.ends.reader);
  length = draw(2) == 0 ? length : 1;
  connect_subject();
}

static void a_timer_callback_connects(void) {
  open_sockets(AF_UNIX);
  REQUIRE(listen(server, 8) == 0);
  begin_with_fds(clients[0]);
  in_a_callback(connect_subject);
}

static void fill_the_backlog(int family) {
  open_sockets(family);
  REQUIRE(listen(server, 0) == 0);
  visit();
  await_readable(server);
  begin_on(clients[1]);
}

static void make_room(void) { REQUIRE(listen(server, 8) == 0); }

static void a_unix_listener_makes_room_later(void) {
  fill_the_backlog(AF_UNIX);
  REQUIRE(stopped(connect_quietly) <= 0);
  meanwhile(make_room);
  connect_subject();
  rejoin();
}

static void shut_down_once_connecting(void) {
  struct tcp_info info = {0};
  socklen_t size = sizeof info;
  while (getsockopt(stage.subject, IPPROTO_TCP, TCP_INFO, &info, &size) == 0 &&
         info.tcpi_state != TCP_SYN_SENT) {
    let_it_block();
  }
  shut_down_subject();
}

static void a_connect_is_shut_down_and_tried_again(void) {
  fill_the_backlog(AF_INET);
  meanwhile(shut_down_once_connecting);
  const ssize_t result = connect_quietly();
  rejoin();
  /* Kernels differ in which. */
  note("aborted: %d", result == -EPIPE || result == -ECONNRESET);
  make_room();
  connect_subject();
}

static void data_goes_with_the_syn(void) {
  open_sockets(AF_INET);
  set_option(clients[0], IPPROTO_TCP, TCP_FASTOPEN_NO_COOKIE, stage.form % 2 != 0);
  begin_on(clients[0]);
  const struct msghdr message = {.msg_name = &address,
                                 .msg_namelen = length,
                                 .msg_iov = &(struct iovec){"hi", 2},
                                 .msg_iovlen = 1};
  for (int tries = 0; tries < 3; tries++) {
    note_result("sendmsg", stage.calls->sendmsg(stage.subject, &message, MSG_FASTOPEN));
    REQUIRE(listen(server, 8) == 0);
  }
}

static void a_host_is_dialled(void) {
  open_sockets(AF_INET);
  char port[8];
  snprintf(port, sizeof port, "%d", ntohs(((struct sockaddr_in *)&address)->sin_port));
  const struct addrinfo only = {
      .ai_family = AF_INET, .ai_addrlen = length, .ai_addr = (struct sockaddr *)&address};
  begin_with_fds(server);
  for (int tries = 0; tries < 2; tries++) {
    note_new_fd("by name", stage.calls->connect_host("127.0.0.1", port));
    const int fd = stage.calls->connect_any(&only);
    note_new_fd("by address", fd);
    note_result("again", fd < 0 ? 0 : libc_calls.connect(fd, only.ai_addr, length));
    REQUIRE(listen(server, 8) == 0);
  }
}

/* No name here needs a name server. */
static void names_are_looked_up(void) {
  const char *hosts[] = {"127.0.0.1", "::1", "127.1", NULL, "localhost"};
  const char *services[] = {"80", "http", "domain", "no-such-service", "", NULL};
  const int flags[] = {0, AI_PASSIVE, AI_NUMERICHOST, AI_NUMERICSERV, AI_CANONNAME, -1};
  open_sockets(AF_INET);
  begin_with_fds(server);
  for (int round = 0; round < 20; round++) {
    const char *host = hosts[draw(COUNT_OF(hosts))];
    const char *service = services[draw(COUNT_OF(services) - (host == NULL))];
    const struct addrinfo hints = {.ai_flags = flags[draw(COUNT_OF(flags))],
                                   .ai_family = host == hosts[4] || draw(2) == 0 ? AF_INET : 0,
                                   .ai_socktype = (int)draw(3)};
    struct addrinfo *list = NULL;
    note("look-up %d: %d", round, stage.calls->getaddrinfo(host, service, &hints, &list));
    for (const struct addrinfo *found = list; found != NULL; found = found->ai_next) {
      note_bytes(found->ai_canonname != NULL ? found->ai_canonname : "address", found->ai_addr,
                 found->ai_addrlen);
    }
    if (list != NULL) {
      freeaddrinfo(list);
    }
  }
}

static void a_poll_has_as_many_slots_as_the_limit_allows(void) {
  static struct pollfd fds[65];
  open_sockets(0);
  REQUIRE(listen(server, 8) == 0);
  begin_with_fds(server);
  for (size_t i = 0; i < COUNT_OF(fds); i++) {
    fds[i] = (struct pollfd){.fd = i % 2 == 0 ? server : -1, .events = POLLIN};
  }
  REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){64, 64}) == 0);
  note_result("poll", stage.calls->poll(fds, 65, CURFEW_MS(1)));
  note_result("poll", stage.calls->poll(fds, 64, CURFEW_MS(1)));
  meanwhile(visit);
  note_result("poll", stage.calls->poll(fds, 64, AMPLE / 2) > 0);
  rejoin();
}

/* The device is in a network of its own, and the packet is for nobody. */
static void a_packet_is_written_to_a_tun_device(void) {
  struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
  const int fd = unshare(CLONE_NEWNET) == 0 ? open("/dev/net/tun", O_RDWR) : -1;
  if (fd < 0 || ioctl(fd, TUNSETIFF, &request) != 0) {
    _exit(EXIT_SKIP);
  }
  request.ifr_flags = IFF_UP;
  REQUIRE(ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCSIFFLAGS, &request) == 0);
  begin_on(fd);
  static const char packet[30000] = {0x45};
  note_result("write", stage.calls->write(fd, packet, sizeof packet));
  note_result("write", stage.calls->write(fd, packet + 1, sizeof packet - 1));
}

const struct situation connection_situations[] = {
    SITUATION(a_client_is_waiting, 0),
    SITUATION(a_client_comes_later, 0),
    SITUATION(a_timer_callback_accepts, 0),
    SITUATION(the_listener_is_shut_down, 0),
    SITUATION(it_is_not_a_listener, ANY_KIND),
    SITUATION(there_is_no_fd_for_the_client, 0),
    SITUATION(a_stopped_accept_takes_nobody, 0),
    SITUATION(other_acceptors_are_cancelled, 0),
    SITUATION(another_process_accepts_too, 0),
    SITUATION(a_refused_connect_is_tried_again_and_again, 0),
    SITUATION(the_address_is_unfit, ANY_KIND),
    SITUATION(a_timer_callback_connects, 0),
    SITUATION(a_unix_listener_makes_room_later, 0),
    SITUATION(a_connect_is_shut_down_and_tried_again, 0),
    SITUATION(data_goes_with_the_syn, 0),
    SITUATION(a_host_is_dialled, 0),
    SITUATION(names_are_looked_up, 0),
    SITUATION(a_poll_has_as_many_slots_as_the_limit_allows, 0),
    SITUATION(a_packet_is_written_to_a_tun_device, 0),
    {0},
};
