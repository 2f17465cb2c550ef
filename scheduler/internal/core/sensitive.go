package core

import (
	"slices"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/redact"
	pb "github.com/muster/muster/proto/muster/v1"
)

// keepSensitive records the saved values that any worker's descriptor calls sensitive. They stay so until they are replaced.
func (c *Core) keepSensitive(t *jobType) {
	if names := form.SensitiveAmong(t.record.Values, t.record.Sensitive, t.descriptors()...); !slices.Equal(names, t.record.Sensitive) {
		c.editRecord(t).Sensitive = names
	}
}

const configsMasked = 4

func (e *edition) addMask(mask redact.Mask) {
	if len(mask) == 0 || len(e.masks) > 0 && slices.Equal(mask, e.masks[0]) {
		return
	}
	e.masks, e.mask = append([]redact.Mask{mask}, e.masks[:min(len(e.masks), configsMasked-1)]...), nil
	for _, each := range e.masks {
		e.mask = e.mask.With(each)
	}
}

// mask is for what the worker says of the type. It is nil if the worker masks that itself.
func (o *offer) mask() redact.Mask {
	switch {
	case o.worker.hello.GetMasksConfig():
		return nil
	case o.edition != nil:
		return o.edition.mask
	}
	return o.jobType.leading.mask
}

func maskCompletion(mask redact.Mask, completion *pb.Completion) {
	if len(mask) > 0 {
		completion.Error, completion.Result = mask.Text(completion.Error), string(mask.JSON([]byte(completion.Result)))
		for _, child := range completion.Children {
			mask.Child(child)
		}
	}
}

func maskProposals(mask redact.Mask, batch *pb.Proposals) {
	batch.Error = mask.Text(batch.Error)
	for i, line := range batch.Log {
		batch.Log[i] = mask.Text(line)
	}
	changed := false
	for _, proposal := range batch.Proposals {
		changed = mask.Proposal(proposal) || changed
	}
	if changed {
		batch.Log = append(batch.Log, redact.ChangedPayload)
	}
}
