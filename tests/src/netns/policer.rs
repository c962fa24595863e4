//! A policer such as switches have on the way to their CPU.

use super::Host;

impl Host {
    /// Drops arriving RIFT packets beyond `rate` a second, and allows a burst of a tenth of that. Needs
    /// `nft`.
    #[track_caller]
    pub fn police(&self, rate: u32) {
        let (rift, burst) = ("add rule inet policer input udp dport { 914, 915 }", rate / 10);
        self.nft(&format!(
            "add table inet policer; add chain inet policer input {{ type filter hook input priority 0; }}; \
             {rift} counter; {rift} limit rate over {rate}/second burst {burst} packets counter drop"
        ));
    }

    /// The share of the packets that the policer has dropped.
    #[track_caller]
    pub fn policed_share(&self) -> f64 {
        let rules = self.nft("list table inet policer");
        let mut counts = rules.split("counter packets ").skip(1).map(|rest| {
            rest.split(' ').next().and_then(|count| count.parse::<f64>().ok()).expect("nft gave no count")
        });
        let (all, dropped) = counts.next().zip(counts.next()).expect("the policer has two counters");
        dropped / all
    }

    /// Makes an interface send each datagram by itself. A veth would otherwise pass a whole batch as one
    /// packet, and a policer would count it as one.
    #[track_caller]
    pub fn disable_segmentation(&self, interface: &str) {
        self.ip(&format!("link set dev {interface} gso_max_segs 1"));
    }
}
