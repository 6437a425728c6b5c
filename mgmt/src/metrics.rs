//! The metrics listener: the router's readings in Prometheus's text format.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use hyper::{Method, StatusCode};
use prometheus::core::Collector;
use prometheus::proto::{self, LabelPair, MetricFamily, MetricType};
use prometheus::{Histogram, HistogramOpts, IntCounter, TEXT_FORMAT, TextEncoder};
use seam_control::state::{self, Family, Reading};

use crate::App;
use crate::api::no_operation;
use crate::http::{Call, Failure, Need, Reply, Work};

/// How changes to the configuration have gone.
pub(crate) struct Changes {
    latency: Histogram,
    refused: IntCounter,
    pub failed_reloads: IntCounter,
    started: Duration,
}

impl Changes {
    pub fn new() -> prometheus::Result<Self> {
        let help = "The time for a change to be checked, stored and forwarding";
        let latency = HistogramOpts::new("seam_change_duration_seconds", help)
            .buckets(prometheus::exponential_buckets(0.000_25, 2.0, 16)?);
        Ok(Self {
            latency: Histogram::with_opts(latency)?,
            refused: IntCounter::new("seam_changes_refused_total", "Changes that were refused")?,
            failed_reloads: IntCounter::new(
                "seam_reloads_failed_total",
                "Reloads that were refused",
            )?,
            started: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        })
    }

    pub fn note(&self, was_made: bool, taken: Duration) {
        if was_made { self.latency.observe(taken.as_secs_f64()) } else { self.refused.inc() }
    }
}

/// Finds what answers `call` on the metrics listener.
pub(crate) fn route(app: Arc<App>, call: &Call) -> Result<Work, Failure> {
    match (call.head.uri.path(), &call.head.method) {
        ("/metrics", &Method::GET | &Method::HEAD) => Ok(Work {
            need: Need::Read,
            body_limit: None,
            handler: Box::new(move |_| scrape(&app)),
        }),
        ("/metrics", _) => Err(no_operation(call, vec!["GET"])),
        _ => Err(no_operation(call, vec![])),
    }
}

fn scrape(app: &App) -> Result<Reply, Failure> {
    let Changes { latency, refused, failed_reloads, started } = &app.changes;
    let mut metrics = state::measure(app.router()?);
    metrics.gauge("seam_build_info", "The version", &[("version", env!("CARGO_PKG_VERSION"))], 1);
    let started = Reading::Gauge(started.as_secs_f64());
    metrics.add("seam_start_time_seconds", "When the process started, in Unix time", &[], started);
    let mut families: Vec<_> = metrics.0.into_iter().map(family).collect();
    families.extend([latency.collect(), refused.collect(), failed_reloads.collect()].concat());
    let text = TextEncoder::new().encode_to_string(&families);
    let text = text.map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(Reply::whole(&format!("{TEXT_FORMAT}; charset=utf-8"), text))
}

fn family((name, Family { help, series }): (String, Family)) -> MetricFamily {
    let mut family = MetricFamily::default();
    family.set_name(name);
    family.set_help(help);
    for (labels, reading) in series {
        let mut metric = proto::Metric::from_label(labels.into_iter().map(label).collect());
        family.set_field_type(record(&mut metric, reading));
        family.mut_metric().push(metric);
    }
    family
}

fn label((name, value): (&str, String)) -> LabelPair {
    let mut pair = LabelPair::default();
    pair.set_name(name.into());
    pair.set_value(value);
    pair
}

fn record(metric: &mut proto::Metric, reading: Reading) -> MetricType {
    match reading {
        Reading::Counter(value) => {
            let mut counter = proto::Counter::default();
            counter.set_value(value);
            metric.set_counter(counter);
            MetricType::COUNTER
        }
        Reading::Gauge(value) => {
            let mut gauge = proto::Gauge::default();
            gauge.set_value(value);
            metric.set_gauge(gauge);
            MetricType::GAUGE
        }
        Reading::Mean(sum, count) => {
            let mut summary = proto::Summary::default();
            summary.set_sample_sum(sum as f64);
            summary.set_sample_count(count);
            metric.set_summary(summary);
            MetricType::SUMMARY
        }
    }
}
