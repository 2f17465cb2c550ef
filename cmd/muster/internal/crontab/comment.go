package crontab

import (
	"regexp"
	"strings"

	"github.com/muster/muster/internal/limits"
)

const maxDescription = 500

// notDescription matches a disabled entry, and the last line of the headers that crontabs come with.
// The comments up to there are not about the next entry.
var notDescription = regexp.MustCompile(`^(([\d*~][\d*~,/-]*\s+){3}\S+\s+\S+\s|@(reboot|hourly|daily|midnight|weekly|monthly|yearly|annually)\s|m\s+h\s+dom\s|\(Cron version )`)

func (r *reader) readComment(comment string) {
	if comment = strings.Join(strings.Fields(strings.Trim(comment, "#")), " "); notDescription.MatchString(comment) {
		r.comments = nil
	} else if strings.Trim(comment, "-=*_# ") != "" {
		r.comments = append(r.comments, comment)
	}
}

func (r *reader) description() string {
	return limits.Clip(strings.Join(r.comments, " "), maxDescription)
}
