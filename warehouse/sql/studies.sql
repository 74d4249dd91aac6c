CREATE TABLE study_results (
    study VARCHAR, size VARCHAR, exhibit VARCHAR, item VARCHAR, quantity VARCHAR, value DOUBLE,
    standard_error DOUBLE, published DOUBLE
);
