package web

import (
	"context"

	pb "github.com/muster/muster/proto/muster/v1"
)

func tallyRoutes() []route {
	return []route{
		endpoint("GET /queues/{queue}/counts", "countJobs", "Count the jobs that a filter selects, by state", countJobs),
		endpoint("GET /queues/{queue}/errors", "listErrors", "Group the failed and stale jobs that a filter selects by cause, the commonest first", listErrors),
	}
}

func countJobs(ctx context.Context, c *call, query jobFilter) (*pb.Tally, error) {
	filter, err := query.convert()
	if err != nil {
		return nil, err
	}
	return c.Count(ctx, filter)
}

type causeQuery struct {
	jobFilter
	Limit uint64 `json:"limit" doc:"The most causes to give; 100 by default"`
}

func listErrors(ctx context.Context, c *call, query causeQuery) (*pb.CauseList, error) {
	filter, err := query.convert()
	if err != nil {
		return nil, err
	}
	if filter.Limit, err = (paging{Limit: query.Limit}).limit(mostItems); err != nil {
		return nil, err
	}
	return c.Errors(ctx, filter)
}
