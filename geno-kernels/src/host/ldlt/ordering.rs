//! The order of elimination: by minimum degree, and then such that every subtree is a run.

use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::host::Csr;
use crate::host::workspace::Workspace;

pub(super) const NONE: u32 = u32::MAX;

/// A row is left to the end, unordered, if it has this many times the mean number of entries and
/// at least so many. Minimum degree would spend its time on such rows, and put them last anyway.
const DENSE_MULTIPLE: f64 = 10.0;
const LEAST_DENSE: f64 = 100.0;

/// Lists that lie one after another.
#[derive(Debug, Default)]
pub(super) struct Lists<T> {
    pub starts: Vec<usize>,
    pub items: Vec<T>,
}

impl<T: Copy + Default> Lists<T> {
    /// Sorts `(list, item)` pairs by counting. Within a list they keep their order.
    pub fn new<P: Iterator<Item = (u32, T)>>(count: usize, pairs: impl Fn() -> P) -> Self {
        let mut starts = vec![0; count + 2];
        pairs().for_each(|(list, _)| starts[list as usize + 2] += 1);
        (2..count + 2).for_each(|k| starts[k] += starts[k - 1]);
        let mut items = vec![T::default(); starts[count + 1]];
        pairs().for_each(|(list, item)| {
            let next = &mut starts[list as usize + 1];
            items[*next] = item;
            *next += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    #[inline(always)]
    pub fn of(&self, list: usize) -> &[T] {
        &self.items[self.starts[list]..self.starts[list + 1]]
    }
}

/// The stored entries as `(later, earlier, number)`, with their row and column at these positions.
pub(super) fn permuted<'m>(
    lower: &'m Csr,
    positions: &'m [u32],
) -> impl Iterator<Item = (u32, u32, u32)> + 'm {
    lower
        .starts()
        .windows(2)
        .zip(positions)
        .flat_map(move |(ends, &i)| {
            let columns = lower.indices()[ends[0]..ends[1]]
                .iter()
                .zip(ends[0] as u32..);
            columns.map(move |(&col, number)| {
                let j = positions[col as usize];
                (i.max(j), i.min(j), number)
            })
        })
}

/// The position of each row in the order, and by position the parent in the elimination tree.
pub(super) fn order(lower: &Csr) -> Option<(Vec<u32>, Vec<u32>)> {
    let mut positions = minimum_degree(lower)?;
    let parents = elimination_tree(lower, &positions);
    let moved = postorder(&parents);
    positions
        .iter_mut()
        .for_each(|position| *position = moved[*position as usize]);
    let mut tree = vec![NONE; parents.len()];
    for (&node, &parent) in moved.iter().zip(&parents).filter(|pair| *pair.1 != NONE) {
        tree[node as usize] = moved[parent as usize];
    }
    Some((positions, tree))
}

fn minimum_degree(lower: &Csr) -> Option<Vec<u32>> {
    let (n, entries) = (lower.rows(), lower.indices().len());
    // The method counts to a few times the entries, in signed 32-bit numbers.
    i32::try_from(entries.checked_mul(8)?).ok()?;
    let starts: Vec<u32> = lower.starts().iter().map(|&start| start as u32).collect();
    let pattern = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, lower.indices());
    let root = (n as f64).sqrt();
    let dense = (DENSE_MULTIPLE * (2.0 * entries as f64 / n as f64).min(root)).max(LEAST_DENSE);
    let control = amd::Control {
        dense: dense / root,
        ..Default::default()
    };
    let (mut order, mut positions, mut workspace) = (vec![0; n], vec![0; n], Workspace::default());
    let request = amd::order_scratch::<u32>(n, entries);
    workspace.reserve(request).ok()?;
    amd::order(
        &mut order,
        &mut positions,
        pattern,
        control,
        workspace.stack(request),
    )
    .ok()?;

    let mut degrees: Vec<u32> = starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
    lower
        .indices()
        .iter()
        .for_each(|&col| degrees[col as usize] += 1);
    let is_dense = |row: &&u32| f64::from(degrees[**row as usize]) > dense;
    let first = n - order.iter().rev().take_while(is_dense).count();
    order[first..].sort_by_key(|&row| degrees[row as usize]);
    (first..n).for_each(|position| positions[order[position] as usize] = position as u32);
    Some(positions)
}

/// Liu's algorithm, with path compression.
fn elimination_tree(lower: &Csr, positions: &[u32]) -> Vec<u32> {
    let n = positions.len();
    let rows = Lists::new(n, || {
        permuted(lower, positions).map(|(row, col, _)| (row, col))
    });
    let (mut parents, mut ancestors) = (vec![NONE; n], vec![NONE; n]);
    for row in 0..n as u32 {
        for &(mut node) in rows.of(row as usize) {
            while node < row {
                let next = std::mem::replace(&mut ancestors[node as usize], row);
                if next == NONE {
                    parents[node as usize] = row;
                }
                node = next;
            }
        }
    }
    parents
}

/// Each node's place in a postorder that has the largest child last, next to its parent.
fn postorder(parents: &[u32]) -> Vec<u32> {
    let n = parents.len();
    // Node `n` is the parent of all roots.
    let parent = |node: usize| (parents[node] as usize).min(n);
    let (mut sizes, mut largest) = (vec![1; n + 1], vec![(0, NONE); n + 1]);
    for node in 0..n {
        sizes[parent(node)] += sizes[node];
        largest[parent(node)] = largest[parent(node)].max((sizes[node], node as u32));
    }
    let (mut places, mut ends) = (vec![n as u32; n + 1], vec![0; n + 1]);
    ends[n] = n as u32 - largest[n].0;
    for node in (0..n).rev() {
        let parent = parent(node);
        if largest[parent].1 == node as u32 {
            places[node] = places[parent] - 1;
        } else {
            places[node] = ends[parent] - 1;
            ends[parent] -= sizes[node];
        }
        ends[node] = places[node] - largest[node].0;
    }
    places.truncate(n);
    places
}
