//! The pattern of the factor, as supernodes: runs of columns that have the same rows below them.

use std::ops::Range;

use super::ordering::{Lists, NONE, order, permuted};
use crate::host::Csr;

/// A column joins a supernode while at most this share of its entries, or so many, are zeros.
const PADDING: (f64, usize) = (0.15, 4);
/// A subtree with more than this share of the work is no task for one thread.
const LARGEST_TASK: f64 = 1.0 / 8.0;

/// A dense block by columns. Its first `width` rows are its own columns, with `D` on the diagonal.
#[derive(Clone, Copy, Debug)]
pub(super) struct Supernode {
    pub first: u32,
    pub width: u32,
    pub height: u32,
    /// How many of its last rows are consecutive, not counting its own.
    pub run: u32,
    /// Where its values start.
    pub offset: usize,
}

impl Supernode {
    #[inline(always)]
    pub fn shape(&self) -> (usize, usize) {
        (self.height as usize, self.width as usize)
    }

    #[inline(always)]
    pub fn values(&self) -> Range<usize> {
        self.offset..self.offset + self.height as usize * self.width as usize
    }
}

/// What an earlier supernode subtracts from a later one. Its last `len` rows are rows of that one, and
/// the first `count` of those are its columns too.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Update {
    /// The earlier supernode's number, and where its values start.
    pub source: u32,
    pub offset: u32,
    pub height: u32,
    pub width: u32,
    pub len: u32,
    pub count: u32,
}

#[derive(Debug)]
pub(super) struct Symbolic {
    /// The position of each row of the matrix.
    pub positions: Vec<u32>,
    pub supernodes: Vec<Supernode>,
    /// By supernode, the rows below its own, and what it needs of the earlier ones.
    pub below: Lists<u32>,
    pub updates: Lists<Update>,
    /// By supernode: where the rows of each update in turn lie among its own.
    pub targets: Lists<u32>,
    /// By column: where each entry of the matrix lies in its supernode, and that entry's number.
    pub entries: Lists<(u32, u32)>,
    /// Runs of whole subtrees. They need nothing of each other or of the supernodes between them.
    pub tasks: Vec<Range<usize>>,
    pub flops: f64,
}

impl Symbolic {
    /// None if it is too large.
    pub fn new(lower: &Csr) -> Option<Self> {
        let (positions, parents) = order(lower)?;
        let entries = Lists::new(parents.len(), || {
            permuted(lower, &positions).map(|(row, col, number)| (col, (row, number)))
        });
        let (supernodes, below) = supernodes(&parents, &entries);
        let flops = |node: &Supernode| {
            (node.height - node.width + 1..=node.height)
                .map(|len| f64::from(len).powi(2))
                .sum::<f64>()
        };
        let symbolic = Self {
            flops: supernodes.iter().map(flops).sum(),
            positions,
            supernodes,
            below,
            updates: Lists::default(),
            targets: Lists::default(),
            entries,
            tasks: Vec::new(),
        };
        Some(symbolic)
    }

    /// Lays out the numerical work, unless that is done. Returns false if the factor is too large for it.
    pub fn prepare(&mut self) -> bool {
        if !self.updates.starts.is_empty() || u32::try_from(self.len()).is_err() {
            return !self.updates.starts.is_empty();
        }
        let (supernodes, below) = (&self.supernodes, &self.below);
        let owners: Vec<u32> = (supernodes.iter().zip(0..))
            .flat_map(|(node, number)| std::iter::repeat_n(number, node.width as usize))
            .collect();
        let updates = Lists::new(supernodes.len(), || {
            (0..supernodes.len() as u32).flat_map(|source| {
                let (owners, mut end) = (&owners, 0);
                let runs = below
                    .of(source as usize)
                    .chunk_by(move |&a, &b| owners[a as usize] == owners[b as usize]);
                runs.map(move |run| {
                    let Supernode {
                        offset,
                        height,
                        width,
                        ..
                    } = supernodes[source as usize];
                    let (len, count) = (height - width - end, run.len() as u32);
                    end += count;
                    (
                        owners[run[0] as usize],
                        Update {
                            source,
                            offset: offset as u32,
                            height,
                            width,
                            len,
                            count,
                        },
                    )
                })
            })
        });
        let (mut places, mut targets) = (
            vec![0; owners.len()],
            Lists {
                starts: vec![0],
                items: Vec::new(),
            },
        );
        for (number, node) in supernodes.iter().enumerate() {
            let rows =
                (node.first..node.first + node.width).chain(below.of(number).iter().copied());
            rows.zip(0..)
                .for_each(|(row, place)| places[row as usize] = place);
            for update in updates.of(number) {
                let rows = below.of(update.source as usize);
                targets.items.extend(
                    rows[rows.len() - update.len as usize..]
                        .iter()
                        .map(|&row| places[row as usize]),
                );
            }
            targets.starts.push(targets.items.len());
            for col in 0..node.width {
                let ends = &self.entries.starts[(node.first + col) as usize..];
                self.entries.items[ends[0]..ends[1]]
                    .iter_mut()
                    .for_each(|entry| entry.0 = col * node.height + places[entry.0 as usize]);
            }
        }
        (self.updates, self.targets) = (updates, targets);
        self.tasks = self.tasks(&owners);
        true
    }

    /// The numbers in the factor.
    pub fn len(&self) -> usize {
        self.supernodes.last().map_or(0, |node| node.values().end)
    }

    fn tasks(&self, owners: &[u32]) -> Vec<Range<usize>> {
        let parent = |node: usize| Some(owners[*self.below.of(node).first()? as usize] as usize);
        // Small blocks take time by their entries, and not by their operations.
        let cost = |rows: u32, cols: u32, depth: u32| {
            100.0 + f64::from(rows) * f64::from(cols) * f64::from(depth + 16)
        };
        let (mut work, mut total) = (vec![0.0; self.supernodes.len()], 0.0);
        for (number, node) in self.supernodes.iter().enumerate() {
            let updates = self
                .updates
                .of(number)
                .iter()
                .map(|update| cost(update.len, update.count, update.width));
            work[number] += cost(node.height, node.width, node.width) + updates.sum::<f64>();
            match parent(number) {
                Some(parent) => work[parent] += work[number],
                None => total += work[number],
            }
        }
        let is_shared = |node: usize| work[node] > LARGEST_TASK * total;
        let (mut tasks, mut start, mut gathered) = (Vec::new(), 0, 0.0);
        for (node, &own) in work.iter().enumerate() {
            if is_shared(node) {
                tasks.extend((start < node).then_some(start..node));
                (start, gathered) = (node + 1, 0.0);
            } else if parent(node).is_none_or(is_shared) {
                gathered += own;
                if gathered > 0.5 * LARGEST_TASK * total {
                    tasks.push(start..node + 1);
                    (start, gathered) = (node + 1, 0.0);
                }
            }
        }
        tasks
    }
}

/// A column has the rows of its entries and those of its children. It joins the supernode of the
/// column before it if it is that column's parent, and brings few new rows.
fn supernodes(parents: &[u32], entries: &Lists<(u32, u32)>) -> (Vec<Supernode>, Lists<u32>) {
    let n = parents.len();
    let (mut nodes, mut below) = (
        Vec::<Supernode>::new(),
        Lists {
            starts: vec![0],
            items: Vec::new(),
        },
    );
    // The finished supernodes whose parent is still to come, as a stack.
    let mut waiting: Vec<usize> = Vec::new();
    let (mut marks, mut rows) = (vec![NONE; n], Vec::<u32>::new());
    let (mut first, mut zeros, mut stamp) = (0, 0, 0);
    let mut finish = |columns: Range<usize>, rows: &[u32], below: &mut Lists<u32>| {
        let start = below.items.len();
        below
            .items
            .extend(rows.iter().filter(|&&row| row as usize >= columns.end));
        below.starts.push(below.items.len());
        let own = &mut below.items[start..];
        own.sort_unstable();
        let run = own
            .chunk_by(|a, b| a + 1 == *b)
            .next_back()
            .map_or(0, <[u32]>::len);
        nodes.push(Supernode {
            first: columns.start as u32,
            width: columns.len() as u32,
            height: (columns.len() + own.len()) as u32,
            run: run as u32,
            offset: nodes.last().map_or(0, |node| node.values().end),
        });
        (!own.is_empty()).then_some(nodes.len() - 1)
    };
    for col in 0..n {
        if col > 0 && parents[col - 1] != col as u32 {
            waiting.extend(finish(first..col, &rows, &mut below));
            (first, zeros, stamp) = (col, 0, stamp + 1);
            rows.clear();
        }
        // `rows` has those of the open supernode, its own among them.
        let before = rows.len();
        let mut add = |row: u32| {
            if std::mem::replace(&mut marks[row as usize], stamp) != stamp {
                rows.push(row);
            }
        };
        entries.of(col).iter().for_each(|entry| add(entry.0));
        while let Some(child) = waiting.pop_if(|child| below.of(*child)[0] == col as u32) {
            below.of(child).iter().for_each(|&row| add(row));
        }
        let width = col - first;
        zeros += width * (rows.len() - before);
        let size = (width + 1) * (rows.len() - width / 2);
        if zeros > PADDING.1.max((PADDING.0 * size as f64) as usize) {
            finish(first..col, &rows[..before], &mut below);
            rows.retain(|&row| row as usize >= col);
            (first, zeros) = (col, 0);
        }
    }
    if n > 0 {
        finish(first..n, &rows, &mut below);
    }
    (nodes, below)
}
