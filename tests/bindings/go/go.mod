module consumer.invalid/app

go 1.22

require libcurfew.invalid/curfew v0.0.0

// Where tests/bindings/check puts its copy of the binding.
replace libcurfew.invalid/curfew => ../binding
