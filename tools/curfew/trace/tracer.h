// The BPF program in the kernel: loading it, attaching it, and reading what it has found.
#pragma once

#include "elf_file.h"
#include "options.h"
#include "tally.h"

#include <bpf/libbpf.h>
#include <functional>
#include <map>
#include <set>

namespace curfew::trace {

// Everything here throws Failure.
class Tracer {
public:
  // The second argument is null unless stacks were asked for.
  using Receiver = std::function<void(const message &, const message_with_stack *)>;

  // With an `ancestor`, only that process and its descendants count.
  Tracer(const Options &options, int ancestor, Receiver receiver);
  Tracer(const Tracer &) = delete;

  // Probes the file in process `pid`, or with -1 in every process, even if it is loaded only later.
  // Returns false if the file has no probe, or has been seen before, or the process has ended.
  bool attach(const ElfFile &file, int pid);
  void detach() { links_.clear(); }
  bool is_attached() const { return !links_.empty(); }

  // The maps and links, by the names under which they are pinned.
  std::vector<std::pair<std::string, int>> objects() const;

  int events_fd() const;
  // Hands waiting events to the receiver. With `all` false it stops after a batch.
  void receive(bool all);
  Tally tally() const;

private:
  template <class T, auto Free> struct Freeing {
    void operator()(T *object) const { Free(object); }
  };
  template <class T, auto Free> using Owned = std::unique_ptr<T, Freeing<T, Free>>;

  bpf_map *map(const char *name) const;
  static int on_message(void *self, void *data, size_t size);

  Receiver receiver_;
  Owned<bpf_object, bpf_object__close> object_;
  Owned<ring_buffer, ring_buffer__free> ring_;
  std::vector<Owned<bpf_link, bpf_link__destroy>> links_;
  // A probe keeps its file's inode in use. Any other inode can go to a new file, as in a build.
  std::set<std::pair<dev_t, ino_t>> probed_;
  std::map<std::pair<dev_t, ino_t>, int64_t> examined_; // with the file's time of change
  size_t batch_left_ = 0;
};

} // namespace curfew::trace
