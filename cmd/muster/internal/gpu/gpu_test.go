package gpu

import (
	"fmt"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

const listing = `GPU 0: NVIDIA A100-SXM4-40GB (UUID: GPU-aa11)
  MIG 3g.20gb     Device  0: (UUID: MIG-dd44)
  MIG 1c.3g.20gb  Device  1: (UUID: MIG-ee55)
GPU 1: NVIDIA GeForce (R) (UUID: GPU-bb22)` + "\r" + `
GPU 2: A100 with an older driver (UUID: GPU-cc33)
  MIG 7g.40gb Device 0: (UUID: MIG-GPU-cc33/1/0)
`

func TestASplitGPUIsOfferedAsItsParts(t *testing.T) {
	for visible, want := range map[string]string{
		"0,1,2":            "MIG-dd44 MIG-ee55 1 MIG-GPU-cc33/1/0 []",
		"MIG-ee55":         "MIG-ee55 []",
		"MIG-dd, GPU-bb":   "MIG-dd44 1 []",
		"GPU-aa11":         "MIG-dd44 MIG-ee55 []",
		"0:1":              "MIG-ee55 []",
		"MIG-GPU-cc33/1/0": "MIG-GPU-cc33/1/0 []",
		"1,MIG-ff66,7":     "1 [MIG-ff66 7]",
		"":                 "[]",
		"-1":               "[]",
	} {
		var got []string
		chosen, unknown := choose(parseListing(listing), visible)
		for _, d := range chosen {
			got = append(got, d.name())
		}
		expect.Equal(t, strings.Join(append(got, fmt.Sprint(unknown)), " "), want)
	}
}

func FuzzListing(f *testing.F) {
	f.Add(listing)
	f.Fuzz(func(t *testing.T, text string) {
		for _, d := range parseListing(text) {
			expect.Equal(t, d.isNamed(d.name()), true)
		}
	})
}
