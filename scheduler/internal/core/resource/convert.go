package resource

import (
	"math"

	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

const perCPU = 1000

// Thousandths is a number of CPUs as a Vector counts them.
func Thousandths(cpus float64) int64 { return int64(math.Round(cpus * perCPU)) }

// WholeCPUs undoes Thousandths.
func WholeCPUs(thousandths int64) float64 { return float64(thousandths) / perCPU }

func (v *Vector) set(amounts settings.Amounts) {
	v.Size = Size{Thousandths(amounts.CPUs), int64(amounts.Memory)}
	for name, n := range amounts.Named {
		v.SetNamed(Name(name), int64(n))
	}
}

// OfAmounts has no slots or GPUs.
func OfAmounts(amounts settings.Amounts) (v Vector) {
	v.set(amounts)
	return v
}

// OfMessage has no slots or GPUs.
func OfMessage(m *pb.Resources) Vector {
	return OfAmounts(settings.Amounts{CPUs: m.GetCpus(), Memory: m.GetMemory(), Named: m.GetNamed()})
}

// OfQuota returns the capacity that a quota allows, or nil if it has no limit.
func OfQuota(q settings.Quota) *Vector {
	if q.GPUs == settings.Unlimited && q.Services == settings.Unlimited && q.CPUs == settings.Boundless && q.Memory == settings.Boundless && len(q.Named) == 0 {
		return nil
	}
	v := &Vector{Slots: unlimited, ServiceSlots: int64(q.Services), GPUs: int64(q.GPUs), open: true}
	if v.set(q.Amounts); q.Memory == settings.Boundless {
		v.Memory = unlimited
	}
	return v
}

// Message has the CPUs, the memory and the named resources. It is nil if there are none.
func (v *Vector) Message() *pb.Resources {
	if v.Size == (Size{}) && len(v.named) == 0 {
		return nil
	}
	m := &pb.Resources{Cpus: WholeCPUs(v.CPUs), Memory: uint64(v.Memory)}
	for _, a := range v.named {
		if m.Named == nil {
			m.Named = map[string]uint32{}
		}
		m.Named[string(a.name)] = uint32(min(a.n, math.MaxUint32))
	}
	return m
}
