//! The data sets, prepared as is usual for each. Most are features `X` and targets `y`.

use geno::faer::{Col, Mat, MatRef};
use geno_support::{Dataset, Result, signs};

use super::files;
use crate::data::Array::Index;
use crate::data::{Data, SparseMat, sparse};

/// The columns of the table of claims.
const EXPOSURE: usize = 0;
const CAR_VALUE: usize = 1;
const CAR_AGE: usize = 2;
const CAR_BODY: usize = 3;
const GENDER: usize = 4;
const DRIVER_AGE: usize = 5;
const CLAIM_COUNT: usize = 7;
const CLAIM_AMOUNT: usize = 8;

/// How many of a9a's features encode each of the census's variables.
const CENSUS_LEVELS: [usize; 14] = [5, 8, 5, 16, 5, 7, 14, 6, 5, 2, 2, 2, 5, 41];

/// a9a, w8a or mushrooms, as they are.
pub fn binary(name: &str) -> Result<Data> {
    let (x, labels) = files::libsvm(&format!("libsvm/{name}"))?;
    Ok(Data::default().with("X", x).with("y", signs(&labels)))
}

/// Some rows of such a set, evenly spaced since w8a is sorted by class.
pub fn binary_rows(name: &str, count: usize) -> Result<Dataset> {
    let (x, labels) = files::libsvm(&format!("libsvm/{name}"))?;
    let row = |i: usize| i * x.nrows() / count;
    let labels = signs(&labels);
    Ok(Dataset {
        x: Mat::from_fn(count, x.ncols(), |i, j| *x.get(row(i), j).unwrap_or(&0.0)),
        y: Col::from_fn(count, |i| labels[row(i)]),
    })
}

/// a9a, with a group for each variable of the census.
pub fn census_groups() -> Result<Data> {
    Ok(grouped(binary("a9a")?, &CENSUS_LEVELS))
}

/// Ten newsgroups against the other ten, as tf-idf with smoothed frequencies and rows of length 1.
pub fn text() -> Result<Data> {
    let (counts, labels) = files::libsvm("libsvm/news20.bz2")?;
    let (rows, cols) = counts.shape();
    let mut documents = vec![0.0; cols];
    for &word in counts.col_idx() {
        documents[word] += 1.0;
    }
    let idf = |word: usize| f64::ln((1.0 + rows as f64) / (1.0 + documents[word])) + 1.0;
    let entries = (0..rows).flat_map(|i| {
        let words = counts.col_idx_of_row(i).zip(counts.val_of_row(i));
        let row: Vec<_> = words.map(|(j, count)| (j, count * idf(j))).collect();
        let length = row.iter().map(|(_, v)| v * v).sum::<f64>().sqrt();
        row.into_iter().map(move |(j, v)| (i, j, v / length))
    });
    let x = sparse(rows, cols, entries);
    Ok(Data::default().with("X", x).with("y", signs(&labels)))
}

/// prostate, glioma, isolet or faces, as measured, with the classes.
pub fn measured(name: &str) -> Result<Dataset> {
    let table = files::table(&format!("real/{name}.csv.bz2"))?;
    Ok(Dataset {
        x: table.get(.., 1..).to_owned(),
        y: table.col(0).to_owned(),
    })
}

/// Standardized features, and the upper half of the classes against the lower.
pub fn two_classes(name: &str) -> Result<Data> {
    let Dataset { x, y } = measured(name)?.standardized().two_classes();
    Ok(Data::default().with("X", x).with("y", y))
}

/// Standardized features, and a column of `Y` for each class.
pub fn classes(name: &str) -> Result<Data> {
    let set = measured(name)?.standardized();
    Ok(Data::default().with("Y", set.one_hot()).with("X", set.x))
}

/// The middle feature as the target of the others, all standardized.
pub fn one_from_the_rest(name: &str) -> Result<Data> {
    let all = measured(name)?.standardized().x;
    let target = all.ncols() / 2;
    let others = |i, j| all[(i, j + usize::from(j >= target))];
    let x = Mat::from_fn(all.nrows(), all.ncols() - 1, others);
    let y = all.col(target).to_owned();
    Ok(Data::default().with("X", x).with("y", y))
}

/// An additive model of two classes: a group of three powers for each of some features.
pub fn cubics(name: &str, features: usize) -> Result<Data> {
    let Dataset { x, y } = measured(name)?.standardized().two_classes();
    let power = |i, j: usize| x[(i, j / 3 * x.ncols() / features)].powi(1 + j as i32 % 3);
    let x = Mat::from_fn(x.nrows(), 3 * features, power);
    let Dataset { x, y } = Dataset { x, y }.standardized();
    let data = Data::default().with("X", x).with("y", y);
    Ok(grouped(data, &vec![3; features]))
}

/// Adds groups `g` of adjacent features, and the usual `weights`: the roots of their sizes.
fn grouped(data: Data, sizes: &[usize]) -> Data {
    let groups = (0..sizes.len()).flat_map(|group| std::iter::repeat_n(group, sizes[group]));
    let weights = Col::from_iter(sizes.iter().map(|&size| (size as f64).sqrt()));
    data.with("g", Index(groups.collect()))
        .with("weights", weights)
}

/// The correlations `S` of the genes that vary most.
pub fn correlations(name: &str, genes: usize) -> Result<Data> {
    let set = measured(name)?;
    let mut order: Vec<_> = (0..set.x.ncols()).collect();
    let spreads = Vec::from_iter(set.x.col_iter().map(|gene| variance(gene.as_mat())));
    order.sort_by(|&a, &b| spreads[b].total_cmp(&spreads[a]));
    let all = set.standardized().x;
    let x = Mat::from_fn(all.nrows(), genes, |i, j| all[(i, order[j])]);
    let s = x.transpose() * &x / x.nrows() as f64;
    let symmetric = Mat::from_fn(genes, genes, |i, j| s[(i.max(j), i.min(j))]);
    Ok(Data::default().with("S", symmetric))
}

/// Of all entries.
pub fn variance(x: MatRef<'_, f64>) -> f64 {
    let count = (x.nrows() * x.ncols()) as f64;
    x.squared_norm_l2() / count - (x.sum() / count).powi(2)
}

/// The number of claims of each policy, and its `exposure` in years.
pub fn claim_counts() -> Result<Data> {
    let table = files::table("real/claims.csv.bz2")?;
    Ok(Data::default()
        .with("X", rating_factors(&table))
        .with("y", table.col(CLAIM_COUNT).to_owned())
        .with("exposure", table.col(EXPOSURE).to_owned()))
}

/// The logarithm of the amount, for the policies with a claim.
pub fn claim_amounts() -> Result<Data> {
    let x = files::table("real/claims.csv.bz2")?;
    let y = x.col(CLAIM_AMOUNT).to_owned();
    let Dataset { x, y } = Dataset { x, y }.filter(|_, amount| amount > 0.0);
    Ok(Data::default()
        .with("X", rating_factors(&x))
        .with("y", y.map(|amount| amount.ln())))
}

/// One-hot: the four factors, the decile of the car's value, and each of them by the driver's age.
fn rating_factors(table: &Mat<f64>) -> SparseMat {
    let factor = |j: usize| Vec::from_iter(table.col(j).iter().map(|&level| level as usize));
    let mut values = Vec::from_iter(table.col(CAR_VALUE).iter().copied());
    values.sort_by(f64::total_cmp);
    let decile = |value: &f64| 10 * values.partition_point(|other| other < value) / values.len();
    let deciles = table.col(CAR_VALUE).iter().map(decile).collect();
    let plain = [factor(CAR_AGE), factor(CAR_BODY), factor(GENDER), deciles];

    let count = |factor: &[usize]| factor.iter().max().map_or(0, |last| last + 1);
    let age = factor(DRIVER_AGE);
    let ages = count(&age);
    let by_age = |factor: &Vec<usize>| -> Vec<usize> {
        let pairs = factor.iter().zip(&age);
        pairs.map(|(level, age)| level * ages + age).collect()
    };
    let crossed = plain.each_ref().map(by_age);

    let (mut entries, mut cols) = (Vec::new(), 0);
    for factor in plain.iter().chain([&age]).chain(&crossed) {
        entries.extend((0..factor.len()).map(|i| (i, cols + factor[i], 1.0)));
        cols += count(factor);
    }
    sparse(table.nrows(), cols, entries)
}
