//! Readings, named as Prometheus has them.

use std::collections::BTreeMap;

use seam_dataplane::counters::Traffic;

type Labels<'a> = &'a [(&'static str, &'a str)];

/// One reading of each metric, by name.
#[derive(Debug, Default)]
pub struct Metrics(pub BTreeMap<String, Family>);

/// The series that share a name.
#[derive(Debug, Default)]
pub struct Family {
    /// What they measure.
    pub help: String,
    /// The labels and the reading of each.
    pub series: Vec<(Vec<(&'static str, String)>, Reading)>,
}

/// The value of a series.
#[derive(Clone, Copy, Debug)]
pub enum Reading {
    /// A total that only rises.
    Counter(f64),
    /// A level.
    Gauge(f64),
    /// A sum and the count of its terms, whose rates give the mean over any time.
    Mean(u64, u64),
}

impl Metrics {
    /// Adds a series.
    pub fn add(&mut self, name: &str, help: &str, labels: Labels<'_>, reading: Reading) {
        let new = || Family { help: help.into(), series: Vec::new() };
        let labels = labels.iter().map(|(name, value)| (*name, (*value).into())).collect();
        self.0.entry(name.into()).or_insert_with(new).series.push((labels, reading));
    }

    /// Adds a total. Its name ends in `_total`.
    pub fn counter(&mut self, name: &str, help: &str, labels: Labels<'_>, value: u64) {
        self.add(name, help, labels, Reading::Counter(value as f64));
    }

    /// Adds a level.
    pub fn gauge(&mut self, name: &str, help: &str, labels: Labels<'_>, value: usize) {
        self.add(name, help, labels, Reading::Gauge(value as f64));
    }

    /// Adds `STEM_packets_total` and `STEM_bytes_total`. `what` follows "Packets" in their help.
    pub fn traffic(&mut self, stem: &str, what: &str, labels: Labels<'_>, traffic: Traffic) {
        let Traffic { packets, bytes } = traffic;
        self.counter(&format!("{stem}_packets_total"), &format!("Packets {what}"), labels, packets);
        self.counter(&format!("{stem}_bytes_total"), &format!("Bytes {what}"), labels, bytes);
    }
}
