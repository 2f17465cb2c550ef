package storefiles

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/expect"
)

// serve runs a server on a directory for as long as use takes.
func serve(t testing.TB, dir Dir, use func(jetstream.JetStream)) {
	s := expect.Must(server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: string(dir), NoSigs: true}))
	s.Start()
	defer s.WaitForShutdown()
	defer s.Shutdown()
	expect.Equal(t, s.ReadyForConnections(time.Minute), true)
	conn := expect.Must(nats.Connect("", nats.InProcessServer(s)))
	defer conn.Close()
	use(expect.Must(jetstream.New(conn)))
}

const firstBlock = streamsDir + "/S/msgs/1.blk"

// written has five messages, some with headers, and one of them removed.
func written(t testing.TB) Dir {
	dir := Dir(t.TempDir())
	serve(t, dir, func(js jetstream.JetStream) {
		stream := expect.Must(js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "S"}))
		for i := 1; i <= 5; i++ {
			expect.Must(js.PublishMsg(t.Context(), &nats.Msg{Subject: "S", Data: fmt.Append(nil, "message ", i), Header: []nats.Header{nil, {"A": {"b"}}}[i%2]}))
		}
		expect.NoError(t, stream.DeleteMsg(t.Context(), 4))
	})
	return dir
}

func readBack(t *testing.T, dir Dir) (numbers string) {
	serve(t, dir, func(js jetstream.JetStream) {
		stream := expect.Must(js.CreateOrUpdateStream(t.Context(), jetstream.StreamConfig{Name: "S"}))
		for sequence := range uint64(5) {
			if msg, err := stream.GetMsg(t.Context(), sequence+1); err == nil {
				numbers += strings.TrimPrefix(string(msg.Data), "message ")
			}
		}
	})
	return numbers
}

func TestOnlyTheBadRecordIsTakenOutAndTheFileIsKept(t *testing.T) {
	dir := written(t)
	expect.Equal(t, len(expect.Must(dir.Check())), 0)
	damaged := bytes.Replace(expect.Must(os.ReadFile(dir.path(firstBlock))), []byte("message 2"), []byte("massage 2"), 1)
	expect.NoError(t, os.WriteFile(dir.path(firstBlock), damaged, 0o600))
	found := expect.Must(dir.Check())
	expect.Equal(t, found[0].Stream+": "+found[0].What, "S: 40 bytes of the file 1.blk cannot be read")
	expect.Equal(t, string(expect.Must(os.ReadFile(filepath.Join(found[0].Folder, "S", "msgs", "1.blk")))), string(damaged))
	expect.Equal(t, readBack(t, dir), "135")
}

func TestEveryFlippedBitOfABlockIsFound(t *testing.T) {
	block := expect.Must(os.ReadFile(written(t).path(firstBlock)))
	for bit := range 8 * len(block) {
		block[bit/8] ^= 1 << (bit % 8)
		// No checksum covers where the subject ends. A message that is split elsewhere fails its reader's checks.
		movesSubject := bytes.HasPrefix(block[min(bit/8+2, len(block)):], []byte("Smessage"))
		if found := sift(block, "S-1"); found.bad == 0 && !movesSubject || found.bad > 70 {
			t.Fatalf("bit %d made %d bytes bad", bit, found.bad)
		}
		block[bit/8] ^= 1 << (bit % 8)
	}
}

func TestACutFileIsDamageAfterACleanStopAndAnUnfinishedWriteAfterACrash(t *testing.T) {
	for _, clean := range []bool{true, false} {
		dir := written(t)
		if clean {
			expect.NoError(t, dir.TakeInventory())
		}
		expect.NoError(t, os.Truncate(dir.path(firstBlock), 110))
		expect.Equal(t, len(expect.Must(dir.Check())) == 1, clean)
		expect.Equal(t, readBack(t, dir), "12")
	}
}

func TestAnInventoryDoesNotCountOnceAnotherServerHasRun(t *testing.T) {
	dir := written(t)
	expect.NoError(t, dir.TakeInventory())
	serve(t, dir, func(js jetstream.JetStream) {
		expect.NoError(t, expect.Must(js.Stream(t.Context(), "S")).Purge(t.Context()))
	})
	expect.Equal(t, len(expect.Must(dir.Check())), 0)
}

func TestAWatchedBlockMayBeTrimmedOnlyFromTheStart(t *testing.T) {
	for gone, damaged := range map[string]bool{"1": false, "2": true, "3": true} {
		dir := Dir(t.TempDir())
		expect.NoError(t, os.MkdirAll(dir.path(streamsDir, "S", "msgs"), 0o700))
		for _, index := range []string{"1", "2", "3"} {
			expect.NoError(t, os.WriteFile(dir.path(streamsDir, "S", "msgs", index+".blk"), []byte("x"), 0o600))
		}
		expect.NoError(t, (&Watch{Dir: dir, Whole: "S", Ends: "none"}).Note())
		expect.NoError(t, os.Remove(dir.path(streamsDir, "S", "msgs", gone+".blk")))
		expect.Equal(t, dir.readInventory().lacks(dir, streamsDir+"/S") != "", damaged)
	}
}

func TestAStreamWhoseSettingsAreDamagedKeepsItsMessages(t *testing.T) {
	dir := written(t)
	expect.NoError(t, os.Truncate(dir.path(streamsDir, "S", "meta.inf"), 10))
	expect.Equal(t, expect.Must(dir.Check())[0].What, "its settings cannot be read")
	expect.Equal(t, readBack(t, dir), "1235")
}

func FuzzSiftingLeavesOnlySoundRecords(f *testing.F) {
	f.Add(expect.Must(os.ReadFile(written(f).path(firstBlock))))
	f.Fuzz(func(t *testing.T, block []byte) {
		_, _ = isVote(block), isPeers(block)
		found := sift(block, "S-1")
		expect.Equal(t, len(found.sound)+found.bad, len(block))
		expect.Equal(t, sift(found.sound, "S-1").bad, 0)
	})
}
