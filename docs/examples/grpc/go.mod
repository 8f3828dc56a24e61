module libcurfew.invalid/examples/grpc

go 1.22

require (
	google.golang.org/grpc v1.70.0
	libcurfew.invalid/curfew v0.0.0
)

replace libcurfew.invalid/curfew => ../../../bindings/go
