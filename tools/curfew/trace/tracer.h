// The BPF program in the kernel: loading it, attaching it, and reading what it has found.
#pragma once

#include "elf_file.h"
#include "options.h"
#include "tally.h"

#include <bpf/libbpf.h>
#include <functional>
#include <map>

namespace curfew::trace {

// Everything here throws Failure.
class Tracer {
public:
  // The second argument is null unless stacks were asked for.
  using Receiver = std::function<void(const message &, const message_with_stack *)>;

  // With an `ancestor`, only that process and its descendants count.
  Tracer(const Options &options, int ancestor, Receiver receiver);
  Tracer(const Tracer &) = delete;

  // Probes the file in the process of `thread` for as long as that thread lives, or with -1 in
  // every process, even if it is loaded only later. Returns false if it has no probe, or isn't new.
  bool attach(ElfFile file, int thread);
  // Ties every probe to another thread of the process. Returns false if that has ended too.
  bool move_to(int thread);
  void detach() { links_.clear(); }
  bool has_probes() const { return !probed_.empty(); }
  bool probes(std::pair<dev_t, ino_t> file) const { return probed_.contains(file); }
  bool has_doubtful_probe() const { return doubtful_; }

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

  using Link = Owned<bpf_link, bpf_link__destroy>;

  struct Probed {
    ElfFile elf;
    std::vector<Site> sites;
  };

  bool place(const Probed &file, int thread, std::vector<Link> &links);
  bpf_map *map(const char *name) const;
  static int on_message(void *self, void *data, size_t size);

  Receiver receiver_;
  Owned<bpf_object, bpf_object__close> object_;
  Owned<ring_buffer, ring_buffer__free> ring_;
  std::vector<Link> links_;
  // A probe keeps its file's inode in use. Any other inode can go to a new file, as in a build.
  std::map<std::pair<dev_t, ino_t>, Probed> probed_;
  std::map<std::pair<dev_t, ino_t>, int64_t> examined_; // with the file's time of change
  size_t batch_left_ = 0;
  bool doubtful_ = false;
};

} // namespace curfew::trace
