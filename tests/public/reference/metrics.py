"""docs/reference/metrics.md: the registries' metrics, the alerts, and the events of the logs."""

import re

import yaml
from prometheus_client.metrics import MetricWrapperBase

from hailgrid_service.metrics import ServiceMetrics
from hailgrid_streams.worker.metrics import Metrics
from tests.public.reference.meanings import LOG_EVENTS, SET_ASIDE
from tests.public.reference.messages import meanings
from tests.public.reference.source import WRITTEN, code, table
from tests.support.pages import CHECKOUT

HEAD = f"""# Metrics, alerts and logs

Workers and the HTTP service serve Prometheus metrics at `/metrics`, together with the usual `process_`
metrics. {WRITTEN}

A worker's counters rise when their transaction commits, and they include replays. The [message
reference](messages.md#reasons) explains the values of the labels `reason` and `cause`.
"""
ALERTS = """`ops/prometheus/alerts.yml` has these rules, whose thresholds are starting points. An alert fires once its
condition has held for the time shown.
"""
LOGS = """Workers and the service write one JSON object a line to standard error, with `time`, `level`, `worker`,
`logger` and `event`. A library's repeated complaint appears at most every 5 s. An error that stops a worker
from starting is one plain line. The service logs no token and no request.
"""


def page():
    groups = yaml.safe_load((CHECKOUT / "ops/prometheus/alerts.yml").read_text("utf-8"))["groups"]
    alerts = [
        (code(rule["alert"]), summary_of(rule), code(rule["expr"].strip()), rule.get("for", ""))
        for group in groups
        for rule in group["rules"]
    ]
    parts = [HEAD, "## Workers\n", metrics_of(Metrics())]
    parts += ["The label `set_aside` says what a worker did about an error in deciding.\n"]
    parts += [meanings("`set_aside`", SET_ASIDE), "## The service\n", metrics_of(ServiceMetrics())]
    parts += ["## Alerts\n", ALERTS, table(("Alert", "Meaning", "Condition", "For"), alerts)]
    return "\n".join([*parts, "## Log events\n", LOGS, meanings("Event", LOG_EVENTS)])


def summary_of(rule):
    return re.sub(
        r"{{ \$labels\.(\w+) }}", lambda label: code(label[1].upper()), rule["annotations"]["summary"]
    )


def metrics_of(metrics):
    rows = []
    for collector in metrics.registry._collector_to_names:
        if isinstance(collector, MetricWrapperBase):
            [each] = collector.describe()
            name = each.name + "_total" * (each.type == "counter")
            rows.append((code(name), each.type, code(*collector._labelnames), each.documentation))
    return table(("Metric", "Type", "Labels", "Meaning"), sorted(rows))
