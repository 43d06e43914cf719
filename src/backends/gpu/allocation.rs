//! Which cards a batch scheduler has given to this job.
//!
//! Schedulers say so in variables such as `CUDA_VISIBLE_DEVICES`, which Vulkan and the other back ends ignore. Those
//! count cards in the order of each vendor's own runtime, which is known here only in some cases.

const NVIDIA: u32 = 0x10DE;
const AMD: u32 = 0x1002;
const INTEL: u32 = 0x8086;

/// A card as one back end lists it. `bus` is its PCI address, or empty if that is not known.
#[derive(Clone, PartialEq)]
pub(super) struct Card {
    pub vendor: u32,
    pub name: String,
    pub bus: String,
}

/// In rising order of strictness.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Permission {
    Given,
    /// This setting, as `NAME=VALUE`, may or may not mean the card.
    Unclear(String),
    Withheld,
}

/// What the policy knows of the machine, so that tests can make it up.
pub(super) struct Machine<'a> {
    pub variable: &'a dyn Fn(&str) -> Option<String>,
    /// The UUID of the NVIDIA card at a PCI address.
    pub uuid: &'a dyn Fn(&str) -> Option<String>,
}

fn uuid_from_the_driver(bus: &str) -> Option<String> {
    let facts = std::fs::read_to_string(format!("/proc/driver/nvidia/gpus/{bus}/information")).ok()?;
    facts.lines().find_map(|line| Some(line.strip_prefix("GPU UUID:")?.trim().into()))
}

impl Machine<'_> {
    pub const REAL: Machine<'static> =
        Machine { variable: &|name| std::env::var(name).ok(), uuid: &uuid_from_the_driver };

    /// `listed` has all the cards of the same back end, and `lists_all` says whether that shows every card there is.
    pub fn permission(&self, card: &Card, listed: &[Card], lists_all: bool) -> Permission {
        let variables: &[&str] = match card.vendor {
            NVIDIA => &["CUDA_VISIBLE_DEVICES"],
            // HIP heeds CUDA's variable too.
            AMD => &["ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "CUDA_VISIBLE_DEVICES"],
            INTEL => &["ZE_AFFINITY_MASK"],
            _ => &[],
        };
        let mut cards: Vec<&Card> = listed.iter().filter(|other| other.vendor == card.vendor).collect();
        cards.sort_by_key(|card| &card.bus);
        // Two drivers may list one card.
        cards.dedup_by(|a, b| !a.bus.is_empty() && a.bus == b.bus);
        let by_variable = |name: &&str| {
            let value = (self.variable)(name)?;
            Some(match self.is_named(card, lists_all.then_some(&cards), &value) {
                Some(true) => Permission::Given,
                Some(false) => Permission::Withheld,
                None => Permission::Unclear(format!("{name}={value}")),
            })
        };
        variables.iter().filter_map(by_variable).max().unwrap_or(Permission::Given)
    }

    /// Whether a variable's value names a card, or `None` if that cannot be told. `cards` are its vendor's, by address.
    fn is_named(&self, card: &Card, cards: Option<&[&Card]>, value: &str) -> Option<bool> {
        // The runtimes read a list up to its first entry that is no device, such as -1 or Slurm's NoDevFiles.
        let is_device = |entry: &&str| {
            entry.starts_with(|first: char| first.is_ascii_digit())
                || entry.starts_with("GPU-")
                || entry.starts_with("MIG-")
        };
        let entries: Vec<&str> = value.split(',').map(str::trim).take_while(is_device).collect();
        if entries.is_empty() {
            return Some(value.eq_ignore_ascii_case("all"));
        }
        if entries.iter().all(|entry| entry.starts_with("GPU-")) {
            let uuid = (self.uuid)(&card.bus)?;
            return Some(entries.iter().any(|entry| uuid.starts_with(entry)));
        }
        let cards = cards?;
        // Intel's "0.1" is one tile of card 0.
        let index_of =
            |entry: &&str| entry.split('.').next()?.parse().ok().filter(|&index: &usize| index < cards.len());
        let indices: Vec<usize> = entries.iter().map(index_of).collect::<Option<_>>()?;
        if (0..cards.len()).all(|index| indices.contains(&index)) {
            return Some(true);
        }
        // CUDA puts the fastest card first unless it is told otherwise, and equal ones in the order of their addresses.
        let is_by_address = (self.variable)("CUDA_DEVICE_ORDER").is_some_and(|order| order == "PCI_BUS_ID")
            || cards.iter().all(|other| other.name == card.name);
        let is_known = card.vendor == NVIDIA && is_by_address && cards.iter().all(|other| !other.bus.is_empty());
        is_known.then(|| indices.iter().any(|&index| cards[index].bus == card.bus))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A letter for each card: given, unclear or withheld. The cards are listed against the order of their addresses.
    fn permissions(vendor: u32, names: &[&str], settings: &str, lists_all: bool) -> String {
        let card = |(at, name): (usize, &&str)| Card {
            vendor,
            name: name.to_string(),
            bus: format!("0000:{:02x}:00.0", 9 - at),
        };
        let cards: Vec<Card> = names.iter().enumerate().map(card).collect();
        let variable = |name: &str| {
            settings.split(' ').find_map(|own| Some(own.strip_prefix(name)?.strip_prefix('=')?.to_string()))
        };
        let machine = Machine { variable: &variable, uuid: &|bus| Some(format!("GPU-{}-abcd", &bus[5..7])) };
        let letter = |card| match machine.permission(card, &cards, lists_all) {
            Permission::Given => 'g',
            Permission::Unclear(_) => 'u',
            Permission::Withheld => 'w',
        };
        cards.iter().map(letter).collect()
    }

    #[test]
    fn a_job_gets_only_the_cards_that_it_can_be_sure_of() {
        let (alike, mixed) = (&["A", "A", "A"][..], &["A", "B", "A"][..]);
        let cases = [
            (NVIDIA, alike, "", "ggg"),
            (NVIDIA, alike, "CUDA_VISIBLE_DEVICES=0", "wwg"),
            (NVIDIA, alike, "CUDA_VISIBLE_DEVICES=2,1,-1,0", "ggw"),
            (NVIDIA, alike, "CUDA_VISIBLE_DEVICES=", "www"),
            (NVIDIA, alike, "CUDA_VISIBLE_DEVICES=NoDevFiles", "www"),
            (NVIDIA, alike, "CUDA_VISIBLE_DEVICES=7", "uuu"),
            (NVIDIA, alike, "CUDA_VISIBLE_DEVICES=MIG-1234", "uuu"),
            (NVIDIA, mixed, "CUDA_VISIBLE_DEVICES=0", "uuu"),
            (NVIDIA, mixed, "CUDA_VISIBLE_DEVICES=0 CUDA_DEVICE_ORDER=PCI_BUS_ID", "wwg"),
            (NVIDIA, mixed, "CUDA_VISIBLE_DEVICES=GPU-08", "wgw"),
            (NVIDIA, alike, "ROCR_VISIBLE_DEVICES=", "ggg"),
            (AMD, alike, "ROCR_VISIBLE_DEVICES=1", "uuu"),
            (AMD, alike, "ROCR_VISIBLE_DEVICES=0,1,2", "ggg"),
            (AMD, alike, "ROCR_VISIBLE_DEVICES=0,1,2 HIP_VISIBLE_DEVICES=-1", "www"),
            (AMD, &["A"], "ROCR_VISIBLE_DEVICES=0 CUDA_VISIBLE_DEVICES=0", "g"),
            (INTEL, &["A"], "ZE_AFFINITY_MASK=0.1 CUDA_VISIBLE_DEVICES=", "g"),
        ];
        for (vendor, names, settings, expected) in cases {
            assert_eq!(permissions(vendor, names, settings, true), expected, "{settings}");
        }
        assert_eq!(permissions(NVIDIA, &["A"], "CUDA_VISIBLE_DEVICES=0", false), "u");
    }
}
