package audit

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

// export returns the lines of a chain of five events, from one on, and its head.
func export(from int, detail string) (lines []string, head string) {
	chain, stamp := Chain{Queue: "q"}, timestamppb.New(time.Date(2027, 1, 4, 12, 0, 0, 5, time.UTC))
	var events []*pb.Event
	for number := range uint64(5) {
		event := &pb.Event{Number: number + 1, Time: stamp, Kind: pb.EventKind_EVENT_KIND_JOB_CANCELED, Actor: "ada", Job: "j", Detail: detail, Attempt: 1}
		event.Previous, events = chain.Seal([]*pb.Event{event}).Previous, append(events, event)
	}
	for line, err := range Lines("q", func(yield func(*pb.Event, error) bool) {
		for _, event := range events[from-1:] {
			yield(event, nil)
		}
	}) {
		lines = append(lines, string(expect.Must(line, err)))
	}
	return lines, hex.EncodeToString(chain.Head)
}

func verify(lines []string, head string) (Report, error) {
	return Verify(ReadLines(strings.NewReader("\uFEFF"+strings.Join(lines, "\r\n\r\n"))), Expected{Head: head})
}

func TestTheTextThatIsHashedNeverChanges(t *testing.T) {
	const text = `{"number":1,"time":"2027-01-04T12:00:00.000000005Z","queue":"q","kind":"job_canceled","actor":"ada","job":"j","detail":"<é>\"\\\n\u0009","attempt":1`
	lines, _ := export(1, "<é>\"\\\n\t")
	hash := fmt.Sprintf("%x", sha256.Sum256([]byte(text+"}")))
	expect.Equal(t, lines[0], text+`,"hash":"`+hash+`"}`)
	expect.Contains(t, lines[1], `"attempt":1,"previous":"`+hash+`","hash":"`)
}

func TestVerifyNamesTheFirstEventThatWasChangedRemovedOrMoved(t *testing.T) {
	l, head := export(1, "why")
	rewritten, _ := export(1, "another reason")
	trimmed, _ := export(3, "why")
	edit := func(line, from, to string) string { return strings.Replace(line, from, to, 1) }
	for want, lines := range map[string][]string{
		"event 2 was changed: it does":        {l[0], edit(l[1], "ada", "bob"), l[2], l[3], l[4]},
		"event 3 was changed":                 {l[0], l[1], edit(l[2], `"number":3`, `"number":9`), l[3], l[4]},
		"event 4 was changed":                 {l[0], l[1], l[2], "garbage", l[4]},
		"event 5 was changed":                 {l[0], l[1], l[2], l[3], edit(l[4], `"}`, `","actor":"bob"}`)},
		"event 1 was changed: event 2 holds":  {rewritten[0], l[1], l[2], l[3], l[4]},
		"event 1 was removed":                 l[1:],
		"event 3 was removed":                 {l[0], l[1], l[3], l[4]},
		"event 5 was removed: no event has":   l[:4],
		"event 6 was removed: no event has":   rewritten,
		"event 2 was moved":                   {l[0], l[2], l[3], l[1], l[4]},
		"event 3 was moved: it comes after e": {l[0], l[1], l[2], l[2], l[3], l[4]},
		"event 3 was moved: it comes after l": {trimmed[1], trimmed[0], trimmed[2]},
	} {
		_, err := verify(lines, head)
		expect.Error(t, err, nil, want)
	}
}

func TestAChainIsWholeAfterATrimAndWithAnEarlierHead(t *testing.T) {
	whole, head := export(1, "why")
	trimmed, _ := export(3, "why")
	earlier := expect.Must(verify(whole[:2], "")).Head
	expect.Equal(t, expect.Must(verify(whole, earlier)), Report{5, 1, 5, head})
	expect.Equal(t, expect.Must(verify(trimmed, earlier)), Report{3, 3, 5, head})
	expect.Equal(t, expect.Must(verify(append(whole[:2:2], trimmed...), head)), Report{5, 1, 5, head})
}

func FuzzNoEditOfAnExportGoesUnseen(f *testing.F) {
	f.Add("why", uint16(40), byte(1))
	f.Fuzz(func(t *testing.T, detail string, at uint16, flip byte) {
		lines, head := export(1, strings.ToValidUTF8(detail, ""))
		expect.Must(verify(lines, head))
		_, _ = verify([]string{detail}, "")
		line := []byte(lines[2])
		line[int(at)%len(line)] ^= max(flip, 1)
		lines[2] = string(line)
		_, err := verify(lines, head)
		expect.Error(t, err, nil, "event 3")
	})
}
