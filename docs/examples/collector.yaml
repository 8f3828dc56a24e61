receivers:
  otlpjsonfile:
    include: [spans.jsonl]
    start_at: beginning
exporters:
  debug:
    verbosity: detailed
service:
  telemetry:
    metrics:
      level: none
  pipelines:
    traces:
      receivers: [otlpjsonfile]
      exporters: [debug]
