"""The OTLP sink, read by the protobuf classes that the OpenTelemetry project publishes."""

import base64
import os
import tempfile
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

    def test_a_threads_traceparent_comes_before_an_older_scope_and_the_environments(
        self,
    ):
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

    def ways_to_hand_over(self):
        ways = ["cooperative", "walk_away", "hedged", "parallel", "spawn", "exec"]
        return ways if os.environ.get("SANITIZED") else [*ways, "subprocess"]

    def test_work_on_other_threads_and_in_child_processes_stays_in_the_trace(self):
        for how in [*self.ways_to_hand_over(), "token"]:
            for first, trace in (
                ("sleep 0", None),
                (f"trace 1 00-{TRACE}-{PARENT}-01", TRACE),
            ):
                with self.subTest(how=how, trace=trace):
                    found = spans(first, "enter 1 request", f"@{how} 1 expire 1 far", "leave")
                    (request,) = [span for span in found if span.name == "request"]
                    (span,) = [span for span in found if span.name == "far"]
                    traces = {span.trace_id.hex() for span in found}
                    self.assertEqual(traces, {trace or request.trace_id.hex()})
                    by_id = {span.span_id: span for span in found}
                    while span is not request:
                        span = by_id[span.parent_span_id]

    def test_a_filtered_log_is_still_one_trace(self):
        steps = (
            "enter 1 request",
            "expire 2 a",
            "@parallel 1 expire 1 b",
            "leave",
            "expire 1 next",
        )
        lines = json_lines(run("otlp,problems:stdout", *steps, TRACEPARENT="").stdout)
        *inside, following = [parse(line).scope_spans[0].spans[0].trace_id for line in lines]
        self.assertEqual((len(inside), len(set(inside))), (3, 1))
        self.assertNotIn(following, inside)

    def test_the_traceparent_to_send_on_names_the_innermost_span(self):
        for given in "", f"00-{TRACE}-{PARENT}-00":
            result = run("otlp:stdout", "enter 1 a", "traceparent", "leave", TRACEPARENT=given)
            span = json_lines(result.stdout)[0]["resourceSpans"][0]["scopeSpans"][0]["spans"][0]
            expected = f"00-{span['traceId']}-{span['spanId']}-{given[-2:] or '01'}\n"
            self.assertEqual(result.stderr.decode(), expected)

    def test_with_no_sink_a_traceparent_is_passed_through(self):
        given = f"00-{TRACE}-{PARENT}-01"
        self.assertEqual(run("", "traceparent", TRACEPARENT="").stderr, b"\n")
        for how in self.ways_to_hand_over():
            result = run("", f"trace 1 {given}", "enter 1 a", f"@{how} 1 traceparent")
            self.assertEqual(result.stderr.decode(), given + "\n", how)

    def test_resource_attributes_come_from_the_environment(self):
        many = {f"key{number}": "v" * 100 for number in range(50)}
        variable = " a = 1 ,service.name=checkout,,b=x%2C%22y=,a=2," + ",".join(
            f"{key}={value}" for key, value in many.items()
        )
        for service in "", "chosen":
            (found,) = resources(
                "finish 1", OTEL_RESOURCE_ATTRIBUTES=variable, OTEL_SERVICE_NAME=service
            )
            got = attributes(found.resource)
            self.assertEqual(len(got), len(found.resource.attributes))
            del got["process.pid"]
            wanted = {
                "a": "2",
                "b": 'x,"y=',
                "service.name": service or "checkout",
                **many,
            }
            self.assertEqual(got, wanted)

    def test_bad_resource_attributes_are_named_and_left_out(self):
        too_many = ",".join(f"key{number}=v" for number in range(1000))
        for bad in "a=1,b", "=1", "a=%4", "a=%zz", "a=" + "v" * 513, too_many:
            result = run("otlp:stdout", "finish 1", OTEL_RESOURCE_ATTRIBUTES=bad)
            self.assertIn(b"ignoring OTEL_RESOURCE_ATTRIBUTES", result.stderr)
            got = attributes(parse(json_lines(result.stdout)[0]).resource)
            self.assertEqual(got.keys(), {"process.pid", "service.name"})

    def test_an_address_is_not_taken_for_a_file(self):
        with tempfile.TemporaryDirectory() as folder:
            for place in (
                "127.0.0.1:4317",
                "http://localhost",
                "[::1]:4317",
                "localhost:4318/v1",
            ):
                result = run("otlp:" + place, "finish 1", cwd=folder)
                self.assertIn(b"network address", result.stderr)
            self.assertIn(b"network address", run("127.0.0.1:4317", cwd=folder).stderr)
            run("otlp:./host:1", "finish 1", cwd=folder)
            self.assertEqual(os.listdir(folder), ["host:1"])

    def test_names_stay_text(self):
        found = resources(
            *[b"share 5 " + name for name in AWKWARD_NAMES],
            OTEL_SERVICE_NAME="\1" * 300,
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
