// Matrix inequalities and spectral functions of what is no square matrix.
use ui::geno;

geno! {
    parameters
        Matrix A[2, 3]
    variables
        Matrix X[2, 2]
        Vector x[2]
    min
        lambda_max(x)
    st
        X >> 1
        x >> 0
        A << 0
        0 << X >> eye
}

fn main() {}
