package api

import (
	"encoding/json"
	"testing"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestConditionsCompareExactlyAndTextStaysText(t *testing.T) {
	job := &pb.Job{
		Spec:   &pb.JobSpec{Payload: ` {"lr": 0.010, "csv": "0.01", "code": "007", "big": 9007199254740993, "a": {"b": [1, {"c": true}]}, "x.y": "z", "none": null, "s": "a=b"}`},
		Status: &pb.JobStatus{Result: `"done"`},
	}
	for text, want := range map[string]bool{
		"payload.lr=0.01": true, "payload.lr==1e-2": true, "payload.lr:=0.01": true, `payload.lr="0.010"`: false, "payload.lr!=0.01": false, "payload.lr < 0.1": true,
		"payload.csv=0.01": true, "payload.csv>=0.005": true, "payload.code=7": false, "payload.code=007": true, `payload.code="007"`: true,
		"payload.big=9007199254740992": false, "payload.big>9007199254740992": true, "payload.a.b.1.c=true": true, "payload.a.b.2=1": false,
		`payload.a={"b":[1,{"c":true}]}`: true, "payload.x.y=z": true, "payload.x.y>y": true, "payload.x.y>1": false, "payload.none=null": true,
		"payload.missing!=1": false, "payload.s=a=b": true, "result=done": true, "result.x=1": false,
	} {
		if got := expect.Must(ParseFilter(&pb.ListJobsRequest{Where: []string{text}})).Matches(job); got != want {
			t.Errorf("%s is %t", text, got)
		}
	}
}

func FuzzCondition(f *testing.F) {
	f.Add("payload.a.0<=1e3", `{"a": [5]}`)
	f.Add(`result="x"`, `"x"`)
	f.Fuzz(func(t *testing.T, text, document string) {
		c, err := parseCondition(text)
		if err != nil || !json.Valid([]byte(document)) {
			return
		}
		job := &pb.Job{Spec: &pb.JobSpec{Payload: document}, Status: &pb.JobStatus{Result: document}}
		is, isNot := c, c
		is.operator, isNot.operator = "=", "!="
		c.holds(job)
		expect.Equal(t, is.holds(job) && isNot.holds(job), false)
	})
}
