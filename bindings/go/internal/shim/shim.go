// Package shim lets package curfew know that the program has package ambient.
package shim

// Linked is set as the program starts.
var Linked bool
