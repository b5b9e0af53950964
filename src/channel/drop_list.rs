//! Packets to lose by their index.

use std::str::FromStr;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("drop-list has \"{0}\". List packet indices from 0, or rising ranges of them, as in 3,10-12")]
pub struct BadDropList(String);

/// First and last indices, in order, with no overlap.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DropList(Vec<(u64, u64)>);

impl DropList {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, index: u64) -> bool {
        self.0.get(self.0.partition_point(|&(_, last)| last < index)).is_some_and(|&(first, _)| first <= index)
    }
}

impl FromStr for DropList {
    type Err = BadDropList;

    fn from_str(list: &str) -> Result<Self, BadDropList> {
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let ends = first.trim().parse::<u64>().ok().zip(last.trim().parse::<u64>().ok());
            ends.filter(|(first, last)| first <= last).ok_or_else(|| BadDropList(item.into()))
        };
        let items = list.split([',', '\n']).map(str::trim).filter(|item| !item.is_empty());
        let mut ranges = items.map(range).collect::<Result<Vec<_>, _>>()?;
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        Ok(Self(ranges))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_overlap_and_spaces_do_not_matter() {
        let list: DropList = " 10 - 14, 3,11-12,0,14-15, 99-18446744073709551615,".parse().unwrap();
        assert_eq!(Vec::from_iter((0..101).filter(|&n| list.contains(n))), [0, 3, 10, 11, 12, 13, 14, 15, 99, 100]);
    }

    #[test]
    fn a_bad_item_is_named() {
        for item in ["x", "5-3", "-1", "4-", "1-2-3", "1.5", "1 2", "18446744073709551616"] {
            assert_eq!(format!("1,{item},9").parse::<DropList>(), Err(BadDropList(item.into())));
        }
    }
}
