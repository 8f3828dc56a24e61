"""The OTLP sink, read by the protobuf classes that the OpenTelemetry project publishes."""

import base64
import os
import time
import unittest

from google.protobuf import json_format
from opentelemetry.proto.trace.v1 import trace_pb2
from test_log import AWKWARD_NAMES, json_lines, run

TRACE, PARENT = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
OTHER_TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"


def parse(line):
    # The one way in which OTLP/JSON departs from protobuf's JSON: ids are hex, not base64.
    span = line["resourceSpans"][0]["scopeSpans"][0]["spans"][0]
    for key in {"traceId", "spanId", "parentSpanId"} & span.keys():
        span[key] = base64.b64encode(bytes.fromhex(span[key])).decode()
    return json_format.ParseDict(line, trace_pb2.TracesData()).resource_spans[0]


def resources(*steps, **variables):
    output = run("otlp:stdout", *steps, **{"TRACEPARENT": "", **variables}).stdout
    return [parse(line) for line in json_lines(output)]


def spans(*steps, **variables):
    return [each.scope_spans[0].spans[0] for each in resources(*steps, **variables)]


def attributes(owner):
    return {a.key: getattr(a.value, a.value.WhichOneof("value")) for a in owner.attributes}


class Otlp(unittest.TestCase):
    def test_a_timeout_is_a_span_with_error_status(self):
        before = time.time_ns()
        late, fine, cancelled, header = spans("expire 1 a", "finish 1", "cancel 1 c", "header 1 x")
        self.assertEqual((late.name, late.kind), ("a", trace_pb2.Span.SPAN_KIND_INTERNAL))
        self.assertEqual(late.status.code, trace_pb2.Status.STATUS_CODE_ERROR)
        self.assertEqual(late.status.message, "timeout")
        self.assertEqual(attributes(late)["curfew.budget_ns"], 100_000)
        length = late.end_time_unix_nano - late.start_time_unix_nano
        self.assertEqual(attributes(late)["curfew.elapsed_ns"], length)
        self.assertTrue(before < late.start_time_unix_nano < time.time_ns())
        self.assertEqual((len(late.trace_id), len(late.span_id)), (16, 8))
        self.assertEqual((fine.name, fine.status.code, cancelled.status.code), ("scope", 0, 0))
        self.assertEqual(attributes(header)["curfew.event"], "header_unreadable")
        self.assertEqual(len({span.trace_id for span in (late, fine, cancelled, header)}), 4)

    def test_nested_scopes_are_one_trace(self):
        first, second, middle, root = spans("enter 1 root", "nest 1 middle", "leave")
        self.assertEqual({first.trace_id, second.trace_id, middle.trace_id}, {root.trace_id})
        self.assertEqual({first.parent_span_id, second.parent_span_id}, {middle.span_id})
        self.assertEqual((middle.parent_span_id, root.parent_span_id), (root.span_id, b""))
        self.assertIs(attributes(second)["curfew.inherited"], True)

    def test_a_threads_traceparent_comes_before_an_older_scope_and_the_environments(self):
        first, _, request, after, loop = spans(
            "enter 1 loop",
            f"trace 1 00-{OTHER_TRACE}-{PARENT}-01",
            "nest 1 request",
            "trace 1 junk",
            "finish 1 after",
            "leave",
            TRACEPARENT=f"00-{TRACE}-{PARENT}-01",
        )
        self.assertEqual((loop.trace_id.hex(), loop.parent_span_id.hex()), (TRACE, PARENT))
        self.assertEqual(request.trace_id.hex(), OTHER_TRACE)
        self.assertEqual(request.parent_span_id.hex(), PARENT)
        self.assertEqual(
            (first.trace_id, first.parent_span_id), (request.trace_id, request.span_id)
        )
        self.assertEqual((after.trace_id, after.parent_span_id), (loop.trace_id, loop.span_id))

    def test_names_stay_text(self):
        found = resources(
            *[b"share 5 " + name for name in AWKWARD_NAMES], OTEL_SERVICE_NAME="\1" * 300
        )
        names = [each.scope_spans[0].spans[0].name for each in found]
        self.assertEqual(names, [*AWKWARD_NAMES.values()])
        self.assertEqual(attributes(found[-1].resource)["service.name"], "\1" * 95)

    def test_a_forked_child_has_ids_of_its_own(self):
        if os.environ.get("SANITIZED"):
            self.skipTest("the sanitizers' own locks aren't safe across a fork among threads")
        found = spans("finish 100", "fork", "finish 100")
        self.assertEqual(len({span.span_id for span in found}), 300)


if __name__ == "__main__":
    unittest.main()
