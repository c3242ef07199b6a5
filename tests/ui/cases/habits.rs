use ui::geno;

geno! {
    struct Loop;
    variables Vector x[5]
    min sum(x)
    st
        for i in 0..4 { x[i] <= x[i + 1] }
}

geno! {
    struct Comprehension;
    "variables vector x[5]
    min sum(x[i]^2 for i in range(5))"
}

geno! {
    struct Prefixes;
    variables Vector x[5]
    min np.sum(x)
    st
        cp.pos(x) <= 1
        np.pi*x <= 1
        cp.multiply(x, x) <= 1
        log_sum_exp(x) <= 1
}

geno! {
    struct Arguments;
    variables Vector x[6]
    min sum(x)
    st
        hstack([x, x]) <= 1
        reshape(x, (2, 3)) <= 1
        norm(x, "inf") <= 1
        x[-1] <= 1
}

fn main() {}
