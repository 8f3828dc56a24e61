package curfew

import "C"

import (
	"runtime"
	"strings"
	"unicode/utf8"
	"unsafe"
)

// copyText fills a C array with as many whole characters as fit, and a NUL.
func copyText(array []C.char, text string) {
	length := min(len(text), len(array)-1)
	for length > 0 && length < len(text) && !utf8.RuneStart(text[length]) {
		length--
	}
	for i := range length {
		array[i] = C.char(text[i])
	}
	array[length] = 0
}

// textIn reads a C array that ends in a NUL.
func textIn(array []C.char) string { return C.GoString(&array[0]) }

// pinnedText makes a C string that may be stored in a struct for C. Empty text is NULL.
func pinnedText(pins *runtime.Pinner, text string) *C.char {
	if text == "" {
		return nil
	}
	return pinnedBytes(pins, append([]byte(text), 0))
}

// pinnedTexts makes an array of C strings that ends in NULL.
func pinnedTexts(pins *runtime.Pinner, texts []string) **C.char {
	array := make([]*C.char, len(texts)+1)
	for i, text := range texts {
		array[i] = pinnedBytes(pins, append([]byte(text), 0))
	}
	pins.Pin(&array[0])
	return &array[0]
}

// pinnedBytes needs at least one byte.
func pinnedBytes(pins *runtime.Pinner, bytes []byte) *C.char {
	pins.Pin(&bytes[0])
	return (*C.char)(unsafe.Pointer(&bytes[0]))
}

// hasNUL reports whether C would see only part of some text.
func hasNUL(texts ...string) bool {
	for _, text := range texts {
		if strings.ContainsRune(text, 0) {
			return true
		}
	}
	return false
}
