// Enforcing the rules on other processes' TCP connections, by looking at them now and then.
//
// It learns from /proc and sock_diag, which hold no socket open. It copies one only to end it, or
// where sock_diag can't see it. A process that hasn't run since the last look has nothing new to
// show, so little is read of it until a limit is due.
#pragma once

#include "clocks.h"
#include "host_names.h"
#include "preload/inject/socket.h"
#include "preload/rules/waits.h"
#include "processes.h"

namespace curfew::inject {

// Never destroy one that has looked: see HostNames.
class Watcher {
public:
  // If the tree has the shim, it leaves to that what it is looking after.
  Watcher(const Tree &tree, const rules::Settings &settings, rules::Waits &waits);

  // Ends the connections whose limits have run out, and returns when to look again.
  time::Deadline look();
  // The longest time between two looks.
  time::Duration period() const { return period_; }
  bool has_nobody_left();

private:
  struct Socket {
    uint64_t inode = 0;
    bool is_tcp = false; // and not a listener
    // What this look has found.
    const Process *holder = nullptr;
    int fd = -1;
    bool excepted = false;
    bool is_stale = true; // `state` has to be read again
    std::optional<TcpState> state;
    Waiting waiting;
    // What is kept of its connection.
    std::optional<SocketId> id; // if sock_diag knows it
    Clocks clocks;
    preload::Stamp stamp;
    rules::Terms terms;
    bool has_final_terms = false;
    bool accepted = false;
    std::optional<rules::Waits::Row> row;

    void forget_connection();
  };
  struct Holder {
    pid_t pid;
    const Process *process; // until the next look
    OpenFiles files;
  };

  void find_sockets(time::Deadline now);
  bool needs_reading(const Holder &holder, time::Deadline now) const;
  void read_states();
  void find_waits(Holder &holder, time::Deadline now);
  void choose_terms(Socket &socket);
  time::Deadline enforce(Socket &socket, time::Deadline began);
  void observe(Socket &socket, time::Deadline began);
  void cut(Socket &socket, rules::Limit limit, time::Deadline began);
  bool is_shimmed(const Socket &socket) const;
  bool is_left_to_shim(const Socket &socket, rules::Limit limit) const;
  time::Deadline due(const Socket &socket, rules::Limit limit) const;
  Socket *find(uint64_t inode) const;
  void warn_of(const Process &process, const char *why);

  const rules::Settings &settings_;
  rules::Waits &waits_;
  bool beside_shim_;
  time::Duration period_;
  Processes processes_;
  std::optional<TcpTable> table_; // made when first needed
  HostNames names_;
  List<Holder> holders_; // by pid
  List<Socket> sockets_; // by inode
  bool is_first_look_ = true;
  bool warned_of_process_ = false;
  bool warned_of_domain_ = false;
};

} // namespace curfew::inject
