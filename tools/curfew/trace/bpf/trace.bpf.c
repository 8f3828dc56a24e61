/* Runs at the probe curfew:event: counts the event, and sends on those that the tracer shows. */
#include "shared.h"

#include <linux/bpf.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

/* The kernel lends the helpers that read memory only to GPL-compatible programs. */
char licence[] SEC("license") = "Dual MIT/GPL";

const volatile struct settings settings SEC(".rodata.settings");

struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, 4096);
  __type(key, struct curfew_key);
  __type(value, struct curfew_counts);
} curfew_outcomes SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, struct curfew_losses);
} curfew_lost SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_RINGBUF); /* the tracer sets its size */
} curfew_events SEC(".maps");

/* The members that are needed; libbpf finds them in the running kernel. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct ns_common {
  unsigned int inum;
};
struct pid_namespace {
  struct ns_common ns;
};
struct upid {
  int nr;
  struct pid_namespace *ns;
};
struct pid {
  unsigned int level;
  struct upid numbers[1];
};
struct task_struct {
  struct task_struct *real_parent;
  struct task_struct *group_leader;
  struct pid *thread_pid;
};
#pragma clang attribute pop

/* For a pointer or a number, on a little-endian machine. */
#define READ(member)                                                                               \
  ({                                                                                               \
    __u64 value_ = 0;                                                                              \
    bpf_core_read(&value_, sizeof(__typeof__(member)), &(member));                                 \
    (__typeof__(member))value_;                                                                    \
  })

enum { DEEPEST_NAMESPACE = 8, DEEPEST_DESCENDANT = 32 };

/* Not static, so that the verifier checks it once and not at each generation of is_descendant. */
__noinline __u32 id_in_our_namespace(__u64 task) {
  const struct pid *pid = READ(((struct task_struct *)task)->thread_pid);
  const __u32 own_level = READ(pid->level);
  for (__u32 level = 0; level < DEEPEST_NAMESPACE && level <= own_level; ++level) {
    const struct upid *id = pid->numbers + level;
    const struct pid_namespace *space = READ(id->ns);
    if (READ(space->ns.inum) == settings.pid_namespace) {
      return READ(id->nr);
    }
  }
  return 0;
}

static __u32 process_id(const struct task_struct *task) {
  return id_in_our_namespace((__u64)READ(task->group_leader));
}

static int is_descendant(void) {
  const struct task_struct *task = (void *)bpf_get_current_task();
  for (int generation = 0; generation < DEEPEST_DESCENDANT; ++generation) {
    const __u32 id = process_id(task);
    if (id == settings.ancestor || id <= 1) {
      return id == settings.ancestor;
    }
    task = READ(task->real_parent);
  }
  return 0;
}

static void count_share(struct curfew_counts *counts, __s64 budget, __s64 elapsed) {
  const __u64 most = 100 * MILLIONTHS;
  __u64 whole = budget > 0 ? budget : 0;
  __u64 part = elapsed > 0 ? elapsed : 0;
  if (part > (__u64)1 << 43) { /* so that the product below fits */
    whole >>= 20;
    part >>= 20;
  }
  __u64 share = whole == 0 ? MILLIONTHS + 1 : (part * MILLIONTHS + whole - 1) / whole;
  share = share < most ? share : most;
  __u64 bucket = share == 0 ? 0 : (share - 1) / (MILLIONTHS / TENTHS);
  barrier_var(bucket); /* the verifier must see the bound on this very value */
  __sync_fetch_and_add(&counts->budget_used[bucket < TENTHS ? bucket : TENTHS], 1);
  __sync_fetch_and_add(&counts->budget_used_sum_ppm, share);
}

/* It isn't taken from the record's flags, which an older library doesn't set. */
static int ended_overdue(const struct record_head *head) {
  return head->phase == PHASE_FINISH && head->overrun > 0 &&
         (head->outcome == OUTCOME_OK || head->outcome == OUTCOME_ERROR);
}

static struct curfew_counts *row_for(const struct curfew_key *key) {
  struct curfew_counts *counts = bpf_map_lookup_elem(&curfew_outcomes, key);
  if (!counts) {
    const struct curfew_counts none = {};
    bpf_map_update_elem(&curfew_outcomes, key, &none, BPF_NOEXIST);
    counts = bpf_map_lookup_elem(&curfew_outcomes, key);
  }
  return counts;
}

static int count(const char *record, const struct record_head *head) {
  struct curfew_key key = {.kind = head->kind & ~KIND_OVERDUE};
  if (bpf_probe_read_user((char *)&key + sizeof key.kind, sizeof key - sizeof key.kind,
                          record + RECORD_NAME_OFFSET) != 0) {
    return 0;
  }
  struct curfew_counts *counts = row_for(&key);
  if (!counts) {
    return 0;
  }
  __sync_fetch_and_add(&counts->calls, 1);
  if (head->outcome >= OUTCOME_FIRST_TIMEOUT) {
    __sync_fetch_and_add(&counts->timeouts, 1);
    __sync_fetch_and_add(&counts->timeouts_inherited, head->flags & RECORD_INHERITED);
  } else if (head->outcome == OUTCOME_CANCELLED) {
    __sync_fetch_and_add(&counts->cancelled, 1);
  } else if (head->outcome == OUTCOME_ERROR) {
    __sync_fetch_and_add(&counts->errors, 1);
  }
  if (head->budget != __INT64_MAX__ && (head->phase != 0 || head->elapsed != 0)) {
    count_share(counts, head->budget, head->elapsed);
  }
  if (!ended_overdue(head)) {
    return 1;
  }
  key.kind |= KIND_OVERDUE;
  counts = row_for(&key);
  if (counts) {
    __sync_fetch_and_add(&counts->calls, 1);
  }
  return counts != 0;
}

static void describe(struct message *message, const char *record) {
  const struct task_struct *task = (void *)bpf_get_current_task();
  bpf_probe_read_user(message->record, FIRST_RECORD_SIZE, record);
  bpf_probe_read_user((char *)message->record + FIRST_RECORD_SIZE, RECORD_SIZE - FIRST_RECORD_SIZE,
                      message->record[0] >= RECORD_SIZE ? record + FIRST_RECORD_SIZE
                                                        : 0); /* zeros */
  message->monotonic_time = bpf_ktime_get_ns();
  message->pid = process_id(task);
  message->thread = id_in_our_namespace((__u64)task);
  bpf_get_current_comm(message->command, sizeof message->command);
}

static int send(const char *record) {
  struct message *message = bpf_ringbuf_reserve(&curfew_events, sizeof *message, 0);
  if (!message) {
    return 0;
  }
  describe(message, record);
  bpf_ringbuf_submit(message, 0);
  return 1;
}

static int send_with_stack(const char *record, const char *registers) {
  struct message_with_stack *sample = bpf_ringbuf_reserve(&curfew_events, sizeof *sample, 0);
  if (!sample) {
    return 0;
  }
  describe(&sample->message, record);
  bpf_probe_read_kernel(sample->registers, settings.registers_size, registers);
  __u64 start = 0;
  bpf_probe_read_kernel(&start, sizeof start, registers + settings.stack_pointer_offset);
  start -= start % STACK_PAGE;
  sample->stack_start = start;
  sample->stack_size = 0;
  for (__u64 page = 0; page < STACK_PAGES; ++page) {
    /* A page of a large frame may not have been touched yet; it then reads as zeros. */
    if (bpf_probe_read_user(sample->stack[page], STACK_PAGE, (char *)start + page * STACK_PAGE) ==
        0) {
      sample->stack_size = (page + 1) * STACK_PAGE;
    }
  }
  bpf_ringbuf_submit(sample, 0);
  return 1;
}

static int is_shown(const struct record_head *head) {
  const int is_problem =
      head->outcome >= OUTCOME_FIRST_TIMEOUT || head->phase == 0 || ended_overdue(head);
  return settings.send == SEND_ALL || (settings.send == SEND_PROBLEMS && is_problem);
}

/* The cookie is the offset, among the saved registers, of the one with the record's address. */
SEC("uprobe")
int curfew_event(void *registers) {
  const __u32 only = 0;
  struct curfew_losses *losses = bpf_map_lookup_elem(&curfew_lost, &only);
  if (!losses || (settings.ancestor != 0 && !is_descendant())) {
    return 0;
  }
  const char *record = 0;
  struct record_head head;
  const __u16 offset = bpf_get_attach_cookie(registers);
  bpf_probe_read_kernel(&record, sizeof record, (char *)registers + offset);
  const int readable = bpf_probe_read_user(&head, sizeof head, record) == 0;
  if (!readable || !count(record, &head)) {
    __sync_fetch_and_add(&losses->not_counted, 1);
  }
  if (readable && is_shown(&head) &&
      !(settings.with_stack ? send_with_stack(record, registers) : send(record))) {
    __sync_fetch_and_add(&losses->not_shown, 1);
  }
  return 0;
}
