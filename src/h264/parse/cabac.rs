//! The syntax elements of slice data in CABAC (9.3.2, 9.3.3.1). Numbers given to `bin` are values of `ctxIdx`.

use super::cabac_engine::{Context, Engine};
use super::cabac_tables::{CONTEXT_INIT, CONTEXTS, LAST_8X8, SIGNIFICANT_8X8};
use super::entropy::{BlockContext, CHROMA_DC, COEFFICIENTS, Entropy, Fault, LUMA_8X8, NO_BLOCK};
use crate::h264::SliceKind;

/// The first context of each residual element, by block category (Tables 9-34 and 9-40).
const CODED_BLOCK_FLAG: [usize; 5] = [85, 89, 93, 97, 101];
/// In frames, then in fields.
const SIGNIFICANT: [[usize; 6]; 2] = [[105, 120, 134, 149, 152, 402], [277, 292, 306, 321, 324, 436]];
const LAST: [[usize; 6]; 2] = [[166, 181, 195, 210, 213, 417], [338, 353, 367, 382, 385, 451]];
const ABS_LEVEL: [usize; 6] = [227, 237, 247, 257, 266, 426];

pub struct Cabac<'a> {
    engine: Engine<'a>,
    /// A power of two, so that a mask stands in for the bounds check.
    contexts: [Context; CONTEXTS.next_power_of_two()],
    malformed: bool,
}

impl<'a> Cabac<'a> {
    /// `cabac_init_idc` is `None` in an I slice.
    pub fn new(rbsp: &'a [u8], data_position: usize, cabac_init_idc: Option<u32>, qp: u8) -> Self {
        let table = &CONTEXT_INIT[cabac_init_idc.unwrap_or(3) as usize];
        Self {
            engine: Engine::new(rbsp, data_position.div_ceil(8)),
            contexts: std::array::from_fn(|index| Context::new(table[index.min(CONTEXTS - 1)], qp)),
            malformed: false,
        }
    }

    #[inline(always)]
    fn bin(&mut self, context: usize) -> bool {
        self.engine.decision(&mut self.contexts[context % CONTEXTS.next_power_of_two()])
    }

    /// For the rarer elements, where inlining would only crowd the instruction cache.
    #[inline(never)]
    fn bit(&mut self, context: usize) -> u32 {
        self.bin(context).into()
    }

    /// A unary code of at most `limit`, its bins in the contexts given, the last of which repeats.
    #[inline(always)]
    fn unary<const N: usize>(&mut self, contexts: [usize; N], limit: u32) -> u32 {
        let mut value = 0;
        while value < limit && self.bin(contexts[(value as usize).min(N - 1)]) {
            value += 1;
        }
        value
    }

    /// Table 9-36. The contexts are those of: the prefix, luma, chroma (two bins) and the mode (two bins).
    fn intra_mb_type(&mut self, contexts: [usize; 6]) -> u32 {
        if self.bit(contexts[0]) == 0 {
            return 0;
        }
        if self.engine.terminate() {
            return 25;
        }
        let luma = self.bit(contexts[1]);
        let chroma = if self.bit(contexts[2]) == 1 { 1 + self.bit(contexts[3]) } else { 0 };
        1 + 12 * luma + 4 * chroma + 2 * self.bit(contexts[4]) + self.bit(contexts[5])
    }

    /// Table 9-37.
    fn p_mb_type(&mut self) -> u32 {
        if self.bit(14) == 1 {
            5 + self.intra_mb_type([17, 18, 19, 19, 20, 20])
        } else if self.bit(15) == 0 {
            3 * self.bit(16)
        } else {
            2 - self.bit(17)
        }
    }

    /// Table 9-37.
    fn b_mb_type(&mut self, increment: usize) -> u32 {
        if self.bit(27 + increment) == 0 {
            return 0;
        }
        if self.bit(30) == 0 {
            return 1 + self.bit(32);
        }
        match [31, 32, 32, 32].into_iter().fold(0, |code, context| code << 1 | self.bit(context)) {
            code @ ..8 => code + 3,
            13 => 23 + self.intra_mb_type([32, 33, 34, 34, 35, 35]),
            14 => 11,
            15 => 22,
            code => (code << 1 | self.bit(32)) - 4,
        }
    }

    /// Table 9-38.
    fn b_sub_mb_type(&mut self) -> u32 {
        if self.bit(36) == 0 {
            return 0;
        }
        if self.bit(37) == 0 {
            return 1 + self.bit(39);
        }
        let first = match self.bit(38) {
            0 => 3,
            _ if self.bit(39) == 1 => return 11 + self.bit(39),
            _ => 7,
        };
        first + 2 * self.bit(39) + self.bit(39)
    }

    /// The significance map and the levels of a block that has some (7.3.5.3.3).
    #[inline(always)]
    fn levels<const CATEGORY: usize>(&mut self, field: bool, mut emit: impl FnMut(usize, i32)) -> u8 {
        const MASK: usize = CONTEXTS.next_power_of_two() - 1;
        let (mut engine, contexts) = (self.engine, &mut self.contexts);
        let (significant, last) = (SIGNIFICANT[usize::from(field)][CATEGORY], LAST[usize::from(field)][CATEGORY]);
        let increments_8x8 = &SIGNIFICANT_8X8[usize::from(field)];
        let mut map = 0u64;
        'map: {
            for index in 0..COEFFICIENTS[CATEGORY] - 1 {
                let increment = if CATEGORY == LUMA_8X8 { increments_8x8[index].into() } else { index };
                if engine.decision(&mut contexts[(significant + increment) & MASK]) {
                    map |= 1 << index;
                    let increment = if CATEGORY == LUMA_8X8 { LAST_8X8[index].into() } else { index };
                    if engine.decision(&mut contexts[(last + increment) & MASK]) {
                        break 'map;
                    }
                }
            }
            map |= 1 << (COEFFICIENTS[CATEGORY] - 1);
        }

        // The increments of the first bin and of the later ones (9.3.3.1.3).
        let (mut first, mut later, mut count) = (1, 5, 0);
        while map != 0 {
            let index = map.ilog2() as usize;
            map ^= 1 << index;
            let mut level = 1;
            if engine.decision(&mut contexts[(ABS_LEVEL[CATEGORY] + first) & MASK]) {
                let context = &mut contexts[(ABS_LEVEL[CATEGORY] + later) & MASK];
                level = 2;
                while level < 15 && engine.decision(context) {
                    level += 1;
                }
                if level == 15 {
                    let suffix = engine.exp_golomb_suffix(0);
                    self.malformed |= suffix.is_none();
                    level += suffix.unwrap_or(0) as i32;
                }
                (first, later) = (0, (later + 1).min(if CATEGORY == CHROMA_DC { 8 } else { 9 }));
            } else {
                first += usize::from((1..4).contains(&first));
            }
            emit(index, std::hint::select_unpredictable(engine.bypass(), -level, level));
            count += 1;
        }
        self.engine = engine;
        count
    }
}

impl Entropy for Cabac<'_> {
    const CABAC: bool = true;

    #[inline(always)]
    fn mb_skip(&mut self, kind: SliceKind, increment: usize) -> bool {
        self.bin(increment + if kind == SliceKind::B { 24 } else { 11 })
    }

    fn mb_field_decoding_flag(&mut self, increment: usize) -> bool {
        self.bit(70 + increment) == 1
    }

    #[inline(always)]
    fn end_of_slice(&mut self) -> bool {
        self.engine.terminate()
    }

    fn mb_type(&mut self, kind: SliceKind, increment: usize) -> u32 {
        match kind {
            SliceKind::I => self.intra_mb_type([3 + increment, 6, 7, 8, 9, 10]),
            SliceKind::P => self.p_mb_type(),
            SliceKind::B => self.b_mb_type(increment),
        }
    }

    fn sub_mb_type(&mut self, kind: SliceKind) -> u32 {
        match kind {
            SliceKind::B => self.b_sub_mb_type(),
            _ if self.bit(21) == 1 => 0,
            _ if self.bit(22) == 0 => 1,
            _ => 3 - self.bit(23),
        }
    }

    fn transform_size_8x8_flag(&mut self, increment: usize) -> bool {
        self.bit(399 + increment) == 1
    }

    fn intra_pred_mode(&mut self) -> Option<u8> {
        (!self.bin(68)).then(|| (0..3).fold(0, |mode, bit| mode | u8::from(self.bin(69)) << bit))
    }

    fn intra_chroma_pred_mode(&mut self, increment: usize) -> u32 {
        self.unary([64 + increment, 67], 3)
    }

    fn ref_idx(&mut self, list_length: usize, increment: usize) -> u32 {
        self.unary([54 + increment, 58, 59], list_length as u32)
    }

    fn mvd(&mut self, component: usize, neighbours: u32) -> i32 {
        let base = 40 + 7 * component;
        if !self.bin(base + usize::from(neighbours > 2) + usize::from(neighbours > 32)) {
            return 0;
        }
        let mut magnitude = 1 + self.unary([base + 3, base + 4, base + 5, base + 6], 8);
        if magnitude == 9 {
            let suffix = self.engine.exp_golomb_suffix(3);
            self.malformed |= suffix.is_none();
            magnitude += suffix.unwrap_or(0);
        }
        std::hint::select_unpredictable(self.engine.bypass(), -(magnitude as i32), magnitude as i32)
    }

    fn coded_block_pattern(&mut self, _intra: bool, has_chroma: bool, [left, top]: [u8; 2]) -> u8 {
        let mut luma = |left: u8, top: u8| u8::from(self.bin(73 + usize::from(!left & 1) + 2 * usize::from(!top & 1)));
        let first = luma(left >> 1, top >> 2);
        let second = luma(first, top >> 3);
        let third = luma(left >> 3, first);
        let pattern = first | second << 1 | third << 2 | luma(third, second) << 3;
        let increment = |least: u8| usize::from(left >> 4 >= least) + 2 * usize::from(top >> 4 >= least);
        if has_chroma && self.bin(77 + increment(1)) { pattern | 16 << self.bit(81 + increment(2)) } else { pattern }
    }

    fn mb_qp_delta(&mut self, follows_delta: bool) -> i32 {
        let code = self.unary([60 + usize::from(follows_delta), 62, 63], 104) as i32;
        if code % 2 == 1 { (code + 1) / 2 } else { -code / 2 }
    }

    fn pcm_samples(&mut self, samples: &mut [u8]) {
        let (data, start) = (self.engine.data(), self.engine.position().div_ceil(8));
        if let Some(bytes) = data.get(start..start + samples.len()) {
            samples.copy_from_slice(bytes);
        }
        self.engine = Engine::new(data, start + samples.len());
    }

    #[inline(always)]
    fn residual_block<const CATEGORY: usize>(&mut self, context: BlockContext, emit: impl FnMut(usize, i32)) -> u8 {
        if let Some(base) = CODED_BLOCK_FLAG.get(CATEGORY) {
            let counts = if context.intra { u8::MAX } else { !NO_BLOCK };
            if !self.bin(base + usize::from(context.left & counts != 0) + 2 * usize::from(context.top & counts != 0)) {
                return 0;
            }
        }
        self.levels::<CATEGORY>(context.field, emit)
    }

    #[inline(always)]
    fn fault(&self) -> Option<Fault> {
        if self.engine.position() > self.engine.data().len() * 8 {
            Some(Fault::Overrun)
        } else {
            self.malformed.then_some(Fault::Malformed)
        }
    }
}
