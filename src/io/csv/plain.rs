//! The commonest cells, which are just a number, read without first looking for their end.

/// So many digits, and their power of ten, are exact in an `f64`. The quotient of the two is then
/// correctly rounded (Clinger 1990).
const POWERS: [f64; 16] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
];

/// Reads the numbers of one column.
#[derive(Clone, Copy)]
pub(super) struct Plain {
    mark: u8,
    /// Whether three digits after the mark may be thousands.
    is_in_doubt: bool,
    /// Whether the last number was not short, as the next then seldom is.
    is_long: bool,
}

impl Plain {
    /// None if the delimiter could be taken for a part of a number.
    pub(super) fn new(mark: u8, is_in_doubt: bool, delimiter: u8) -> Option<Self> {
        let is_apart = delimiter != mark && !b"+-.0123456789eE".contains(&delimiter);
        is_apart.then_some(Self {
            mark,
            is_in_doubt,
            is_long: false,
        })
    }

    /// The finite number that `bytes` start with, and its length.
    #[inline(always)]
    pub(super) fn read(&mut self, bytes: &[u8]) -> Option<(f64, usize)> {
        if !self.is_long
            && let Some((value, len, decimals)) = short(bytes, self.mark)
            && !matches!(bytes.get(len), Some(b'e' | b'E'))
        {
            return (!self.is_in_doubt || decimals != 3).then_some((value, len));
        }
        self.read_long(bytes)
    }

    fn read_long(&mut self, bytes: &[u8]) -> Option<(f64, usize)> {
        if self.mark != b'.' || self.is_in_doubt {
            return None;
        }
        let sign = sign_len(bytes)?;
        let digits = &bytes[sign..];
        if matches!(digits, [b'+' | b'-', ..]) && sign > 0 {
            return None;
        }
        let (size, len) = fast_float2::parse_partial::<f64, _>(digits).ok()?;
        self.is_long = len > POWERS.len();
        size.is_finite().then(|| (signed(size, sign), sign + len))
    }
}

/// 1 for a minus. Signs are too irregular to branch on, so they are counted and then set as a bit.
#[inline(always)]
fn sign_len(bytes: &[u8]) -> Option<usize> {
    Some(usize::from(*bytes.first()? == b'-'))
}

#[inline(always)]
fn signed(size: f64, sign_len: usize) -> f64 {
    f64::from_bits(size.to_bits() | (sign_len as u64) << 63)
}

/// A number of at most 15 digits, with its length and its digits after the mark.
#[inline(always)]
fn short(bytes: &[u8], mark: u8) -> Option<(f64, usize, usize)> {
    let mut digits = 0_i64;
    let mut end_of_digits = |mut end: usize| {
        while let Some(digit @ 0..10) = bytes.get(end).map(|byte| byte.wrapping_sub(b'0')) {
            digits = digits.wrapping_mul(10).wrapping_add(digit.into());
            end += 1;
        }
        end
    };
    let sign = sign_len(bytes)?;
    let whole = end_of_digits(sign);
    let (mut len, mut decimals) = (whole, 0);
    if bytes.get(whole) == Some(&mark) {
        len = end_of_digits(whole + 1);
        decimals = len - whole - 1;
    }
    (1..POWERS.len())
        .contains(&(whole - sign + decimals))
        .then(|| {
            let size = digits as f64 / POWERS[decimals];
            (signed(size, sign), len, decimals)
        })
}
