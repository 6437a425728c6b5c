//! The settings that are read once, at start-up: devices, workers and listeners.

use serde_json::{Value, json};

use crate::{Api, Difference, Dpdk, Metrics, Problems, Report, Setting, Settings};

impl Settings {
    /// Refuses each difference from `new` that a running router cannot take on.
    pub fn refuse_restart(&self, new: &Self) -> Result<(), Problems> {
        let report = Report::default();
        for Difference { key, .. } in Difference::between(&[], &self.fixed(), &new.fixed()) {
            report.at(&|| key.clone()).error("needs a restart");
        }
        report.finish()
    }

    /// Those settings as a tree. A default is left out even where it was written.
    fn fixed(&self) -> Value {
        let ports = self.interfaces.iter().filter_map(|(name, interface)| {
            let (device, distribute) = (interface.device.as_ref()?, interface.distribute);
            Some((&**name, json!({ "device": device, "distribute": distribute })))
        });
        json!({
            "dpdk": Dpdk { given: 0, ..self.dpdk.clone() }.encode(),
            "api": Api { given: 0, ..self.api.clone() }.encode(),
            "metrics": Metrics { given: 0, ..self.metrics.clone() }.encode(),
            "interfaces": ports.collect::<Value>(),
        })
    }
}
