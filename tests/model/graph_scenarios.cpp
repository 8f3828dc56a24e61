// The races of parents and children: anchors, joining the graph, and families that merge.
#include "check.h"
#include "core/ending.h"
#include "core/graph.h"

#include <curfew/curfew.h>

namespace model {
namespace {

namespace core = curfew::core;

constexpr int64_t kLimit = 100;

// Each order runs in a process of its own, so these start afresh every time.
curfew_token parent;
curfew_token other;
curfew_token child;
int results[2];

void nothing() {}
int cancel(curfew_token token) { return curfew_cancel(token, CURFEW_REASON_EXPLICIT); }
int release(curfew_token token) { return curfew_token_release(token, nullptr); }

curfew_token make(curfew_token first = 0, curfew_token second = 0,
                  curfew_duration limit = CURFEW_FOREVER) {
  const curfew_token parents[] = {first, second};
  const curfew_token_opts options{sizeof options, nullptr, parents, 2};
  return curfew_token_new(limit, &options);
}

curfew_token enter_under(curfew_token token) {
  const curfew_scope_opts options{sizeof options, nullptr, token, 0, 0, 0};
  return curfew_enter(CURFEW_FOREVER, &options);
}

// Only the step that a first child, an observer or an fd begins with. Returns whether it was in
// time.
int share(curfew_token token) {
  core::FamilyGuard guard;
  return core::graph::share(guard, core::Handle::from(token)) != nullptr ? 1 : 0;
}

// Leaves free slots of each kind with the thread, so that the race isn't about the tables.
void stock_up() {
  const curfew_token tokens[] = {make(), make()};
  const curfew_token both = make(tokens[0], tokens[1]);
  release(make(tokens[0]));
  for (const curfew_token token : {both, tokens[0], tokens[1]}) {
    release(token);
  }
}

// Once every token has ended, nothing may be left in the graph.
void expect_nothing_kept() {
  core::nodes.for_each([](const core::Node &node) {
    EXPECT(node.member.family.load() == nullptr && node.anchors.empty() && node.children.empty());
  });
  core::families.for_each([](const core::Family &family) {
    EXPECT(!family.in_use && !family.lock.is_held() && family.errands.load() == nullptr);
  });
}

Scenario cancel_and_reuse() {
  const auto reuse = [] {
    results[0] = release(parent);
    other = make();
  };
  return {{{[] { parent = make(); }, reuse}, {nothing, [] { cancel(parent); }}}, [] {
            const core::Node &next = *core::find_node(core::Handle::from(other));
            EXPECT(next.stopped_at.load() == curfew::time::kNever);
            return results[0] == 0 ? 0 : 1;
          }};
}

Scenario cancel_and_anchored_scope() {
  const auto anchor = [] {
    parent = make();
    curfew_leave(enter_under(parent), nullptr);
  };
  const auto block = [] {
    child = enter_under(parent);
    EXPECT(curfew_sleep(CURFEW_FOREVER) == -ECANCELED);
  };
  return {{{anchor, block}, {nothing, [] { EXPECT(cancel(parent) == 0); }}}, [] {
            EXPECT(curfew_leave(child, nullptr) == -ECANCELED && release(parent) == -ECANCELED);
            expect_nothing_kept();
            return 0;
          }};
}

Scenario parent_and_child_end() {
  const auto prepare = [] {
    parent = make();
    child = make(parent);
  };
  const auto end_and_make = [] {
    EXPECT(release(child) == 0);
    child = make(parent);
  };
  return {{{prepare, end_and_make}, {stock_up, [] { EXPECT(release(parent) == 0); }}}, [] {
            EXPECT(child == -ESTALE || release(child) == 0);
            expect_nothing_kept();
            return child == -ESTALE ? 0 : 1;
          }};
}

// The child joins the graph, and so lets go of its anchor, while another thread ends it.
Scenario sharing_and_end(bool orphan) {
  const auto prepare = [=] {
    parent = make();
    child = make(parent);
    release(orphan ? parent : 0);
  };
  return {{{prepare, [] { EXPECT(release(child) == 0); }},
           {stock_up, [] { results[0] = share(child); }}},
          [] {
            release(parent);
            expect_nothing_kept();
            return results[0];
          }};
}

Scenario sharing_and_outer_cancel() {
  const auto nest = [] {
    other = enter_under(0);
    child = enter_under(0);
  };
  return {{{nest, [] { EXPECT(cancel(other) == 0); }}, {stock_up, [] { share(child); }}}, [] {
            EXPECT(curfew_check() == -ECANCELED && curfew_leave(child, nullptr) == -ECANCELED);
            EXPECT(curfew_leave(other, nullptr) == -ECANCELED);
            expect_nothing_kept();
            return 0;
          }};
}

// The scope gives up its anchor just as the handler's announcement is looking for it.
Scenario sharing_and_signal_cancel() {
  const auto prepare = [] {
    parent = make();
    child = enter_under(parent);
  };
  const auto in_handler = [] { curfew_cancel_from_signal(parent, CURFEW_REASON_EXPLICIT); };
  return {{{prepare, [] { share(child); }}, {nothing, in_handler}}, [] {
            EXPECT(curfew_check() == -ECANCELED);
            return 0;
          }};
}

// The owner uses the slot again while another thread is sharing it.
Scenario sharing_and_leave() {
  const auto nest = [] {
    other = enter_under(0);
    child = enter_under(0);
  };
  const auto reuse = [] {
    EXPECT(curfew_leave(child, nullptr) == 0);
    parent = enter_under(0);
  };
  return {{{nest, reuse}, {stock_up, [] { results[0] = share(child); }}}, [] {
            EXPECT(!core::find_node(core::Handle::from(parent))->load().has(core::State::kShared));
            EXPECT(curfew_leave(parent, nullptr) == 0 && curfew_leave(other, nullptr) == 0);
            expect_nothing_kept();
            return results[0];
          }};
}

Scenario cancel_and_witness() {
  const auto prepare = [] {
    parent = make();
    other = make();
    child = make(parent, other);
  };
  const auto witness = [] {
    results[0] = curfew_token_check(parent);
    EXPECT(results[0] == 0 || curfew_token_check(child) == -ECANCELED);
  };
  return {{{prepare, witness}, {nothing, [] { cancel(parent); }}},
          [] { return results[0] == 0 ? 0 : 1; }};
}

void make_two_families() {
  stock_up();
  parent = make();
  other = make();
  for (const curfew_token token : {parent, other}) {
    curfew_token_move(token, {INT64_MAX});
  }
}

void join_them() { child = make(parent, other); }

// The errand may be left with the family that is merged away.
Scenario merge_and_signal_cancel() {
  const auto in_handler = [] {
    EXPECT(curfew_cancel_from_signal(other, CURFEW_REASON_EXPLICIT) == 0);
  };
  return {{{make_two_families, join_them}, {nothing, in_handler}}, [] {
            EXPECT(release(child) == -ECANCELED && release(other) == -ECANCELED);
            EXPECT(release(parent) == 0);
            expect_nothing_kept();
            return 0;
          }};
}

// The second token has ended, and its slot goes to a stranger, whose family must be left alone.
Scenario merge_and_end() {
  const auto node_of = [](curfew_token token) {
    return core::find_node(core::Handle::from(token));
  };
  const auto merge = [=] {
    core::FamilyGuard guard;
    core::Node &second = *node_of(other);
    results[0] = guard.join(node_of(parent)->member, second.member,
                            [&] { return second.load().is_open(core::Handle::from(other)); });
  };
  const auto prepare = [] {
    stock_up();
    release(other);
  };
  const auto replace = [] {
    child = make();
    share(child);
  };
  return {{{make_two_families, merge}, {prepare, replace}}, [=] {
            EXPECT(node_of(child)->member.family.load() != node_of(parent)->member.family.load());
            return results[0];
          }};
}

// A handler may expire a parent that has ended, just as its last child lets go of it.
Scenario signal_expiry_and_last_child() {
  const auto prepare = [] {
    parent = make(0, 0, kLimit);
    child = make(parent);
    release(parent);
  };
  const auto in_handler = [] {
    set_clock(kStart + kLimit);
    results[0] = curfew_cancel_from_signal(child, CURFEW_REASON_EXPLICIT);
  };
  // Ended without a look at the clock, as a scope is.
  const auto end = [] {
    core::Node &node = *core::find_node(core::Handle::from(child));
    core::finish_ending(node, core::seal(node, core::Handle::from(child)));
  };
  return {{{prepare, end}, {nothing, in_handler}}, [] {
            EXPECT(results[0] == -EALREADY || results[0] == -ESTALE);
            expect_nothing_kept();
            return results[0] == -ESTALE ? 0 : 1;
          }};
}

// A child never times out on a deadline that its parent has put off.
Scenario move_and_child_check() {
  const auto prepare = [] {
    parent = make(0, 0, kLimit);
    child = make(parent);
  };
  const auto check_late = [] {
    set_clock(kStart + kLimit);
    results[1] = curfew_token_check(child);
  };
  return {{{prepare, [] { results[0] = curfew_token_move(parent, {INT64_MAX}); }},
           {nothing, check_late}},
          [] {
            EXPECT((results[0] == 0) == (results[1] == 0) && release(child) == results[1]);
            return results[0] == 0 ? 0 : 1;
          }};
}

} // namespace

std::vector<Check> graph_checks() {
  return {
      {"a token's cancel and its slot's reuse", cancel_and_reuse(), 2, kNoWaitForStopTime},
      {"a parent's cancel and a scope", cancel_and_anchored_scope(), 1, kNoLookAtParent},
      {"a parent's end and its children's", parent_and_child_end(), 2, kSplitAnchorCount},
      {"joining the graph and the end", sharing_and_end(false), 2, kNoFault},
      {"the same, as an ended parent's last child", sharing_and_end(true), 2, kNoFault, true},
      {"joining the graph and an outer cancel", sharing_and_outer_cancel(), 1, kNoFault},
      {"joining the graph and a handler's cancel", sharing_and_signal_cancel(), 1, kNoFault},
      {"joining the graph and leaving", sharing_and_leave(), 2, kNoFault},
      {"a cancel and one who sees it", cancel_and_witness(), 2, kNoAnnouncingFlag},
      {"a merge and a handler's cancel", merge_and_signal_cancel(), 1, kNoFault},
      {"a merge and a parent's end", merge_and_end(), 1, kNoRecheckBeforeMerge},
      {"a handler's expiry and the last child", signal_expiry_and_last_child(), 2, kNoFault},
      {"a move and a child's check", move_and_child_check(), 2, kNoFault},
  };
}

} // namespace model
