module libcurfew.invalid/bench

go 1.22

require libcurfew.invalid/curfew v0.0.0

replace libcurfew.invalid/curfew => ../../../bindings/go
