module libcurfew.invalid/curfew

go 1.22
