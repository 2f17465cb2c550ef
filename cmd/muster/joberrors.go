package main

import (
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	pb "github.com/muster/muster/proto/muster/v1"
)

func jobErrorsCommand() *cli.Command {
	return checkedRemote("errors", "", "Group failed and stale jobs by cause, the commonest first", listCauses,
		append(selectors(), numberFlag("limit", 50, "at most `N` causes; 0 is all"))...)
}

var causeListing = listing[*pb.Cause]{
	header: "CAUSE,JOBS,TYPE,FIRST SEEN,LAST SEEN,ERROR",
	empty:  "No failed or stale job matches.",
	row: func(c *cli.Context, cause *pb.Cause) []string {
		return []string{cause.Cause, number(cause.Jobs), cause.Type, whenStamp(c, cause.FirstSeen), whenStamp(c, cause.LastSeen), cause.Error}
	},
}

func listCauses(c *cli.Context) (remoteAction, error) {
	filter, err := parseFilter(c)
	if filter.ByFailure = true; err == nil {
		err = filter.Check()
	}
	return func(c *cli.Context, m *client.Client) error {
		list, err := m.Errors(c.Context, filter)
		if err = causeListing.print(c, list.GetItems(), err); err != nil || len(list.Items) == 0 {
			return err
		}
		if int(list.Causes) > filter.Limit && filter.Limit > 0 {
			tell(c, "These are the commonest %d of %d causes. --limit 0 lists all.", len(list.Items), list.Causes)
		}
		if !c.Bool("json") {
			tell(c, "`muster job list --cause CAUSE` lists the jobs of one, and `muster job retry --cause CAUSE` runs them again.")
		}
		return nil
	}, err
}
