package submitfile

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

// A csvCase wants payloads, written with no quotes, or a part of an error.
type csvCase struct {
	extension, text, want string
	layout                Layout
}

func (c csvCase) read(t *testing.T) (string, error) {
	path := filepath.Join(t.TempDir(), "rows"+c.extension)
	expect.NoError(t, os.WriteFile(path, []byte(c.text), 0o600))
	payloads, err := payloadsOf(Open(path, nil, c.layout))
	return strings.NewReplacer(`\"`, `"`, `"`, "").Replace(payloads), err
}

func countTo(n int) string {
	var rows strings.Builder
	for i := range n {
		fmt.Fprintf(&rows, "%d,3\n", i)
	}
	return rows.String()
}

func TestTablesThatHaveOneLikelyReading(t *testing.T) {
	const images = "{path:a.png} {path:b.png}"
	for name, test := range map[string]csvCase{
		"pandas":                       {text: ",path\n0,a.png\n1,b.png\n", want: images},
		"pandas, filtered":             {text: ",path,n\n3,a.png,1\n9,b.png,\n", want: "{index:3,path:a.png,n:1} {index:9,path:b.png,n:}"},
		"pandas, by year":              {text: ",sales\n2021,5\n2022,7\n", want: "{index:2021,sales:5} {index:2022,sales:7}"},
		"values that end as names do":  {text: "tenant,kind\nacme,image\nglobex,video\n", want: "{tenant:acme,kind:image} {tenant:globex,kind:video}"},
		"one such value":               {text: "service\nimage-host\n10.0.0.1\n", want: "{service:image-host} {service:10.0.0.1}"},
		"paths under path":             {text: "path\npath/a.png\n", want: "{path:path/a.png}"},
		"pandas, with tabs":            {text: "\tpath\n0\ta.png\n1\tb.png\n", want: images},
		"pandas, with no names":        {text: ",0,1\n0,5,6\n", want: "{0:5,1:6}"},
		"pandas, below a title":        {text: "Our images\n,path\n0,a.png\n1,b.png\n", want: images},
		"R":                            {text: "\"\",\"path\"\n\"1\",\"a.png\"\n\"2\",\"b.png\"\n", want: images},
		"an empty first column":        {text: ",path\n,a.png\n,b.png\n", want: images},
		"one column":                   {text: "path\na.png\n\nb.png\n", want: images},
		"a gap below the header":       {text: "path\n\na.png\nb.png\n", want: images},
		"a gap below each row":         {text: "Fruit\n\napple\n\npear\n", want: "{Fruit:apple} {Fruit:pear}"},
		"a title above one column":     {text: "Images for March\npath\na.png\nb.png\n", want: images},
		"two titles and a gap":         {text: "Our export\nMade on 2027-01-01\n\npath\na.png\nb.png\n", want: images},
		"a title above words":          {text: "Our users\n\nname\nann\n", want: "{name:ann}"},
		"a title of one word":          {text: "Report\nid,name\n1,a\n", want: "{id:1,name:a}"},
		"a title in the second column": {text: ",Our fruit\nFruit,Colour\napple,red\n", want: "{Fruit:apple,Colour:red}"},
		"a name of two words":          {text: "Full name\nann\nbob\n", want: "{Full name:ann} {Full name:bob}"},
		"a word among files":           {text: "path\nREADME\na.png\n", want: "{path:README} {path:a.png}"},
		"a missing value":              {text: "Shoe brand,Width\nacme,NA\nbeta,3\n", want: "{Shoe brand:acme,Width:NA} {Shoe brand:beta,Width:3}"},
		"years as names":               {text: "city,2026\nRome,5\n", want: "{city:Rome,2026:5}"},
		"a name with a dot":            {text: "file.name\na.png\n", want: "{file.name:a.png}"},
		"only a header":                {text: "id,path\n"},
		"pipes":                        {text: "id|name\n1|a\n", want: "{id:1,name:a}"},
		"a pipe in one column":         {text: "command\nls | wc\n", want: "{command:ls | wc}"},
		"commas in TSV":                {extension: ".tsv", text: "id\tx,y,z\n1\t2,3,4\n", want: "{id:1,x,y,z:2,3,4}"},
		"one column of TSV":            {extension: ".TSV", text: "Contact person\nLee, Ann\n", want: "{Contact person:Lee, Ann}"},
		"one column of CSV":            {extension: ".csv", text: "tags\na;b\nc;d\n", want: "{tags:a;b} {tags:c;d}"},
		"semicolons in CSV":            {extension: ".csv", text: "id,a;b\n1,x;y\n", want: "{id:1,a;b:x;y}"},
		"semicolons as CSV":            {extension: ".csv", text: "id;price\n1;2,5\n", want: "{id:1,price:2,5}"},
		"CSV named as TSV":             {extension: ".tsv", text: "id,name\n1,a\n", want: "{id:1,name:a}"},
		"inches in TSV":                {text: "id\tname\n1\tdisk 3.5\" bay\n2\t5\"\n", want: `{id:1,name:disk 3.5" bay} {id:2,name:5"}`},
		"inches in CSV":                {text: "id,name\n1,disk 3.5\" bay\n", want: `{id:1,name:disk 3.5" bay}`},
		"quotes in TSV":                {text: "id\tname\n1\t\"Help\" LP\n2\t\"open\n3\ta \"b\"\n", want: `{id:1,name:"Help" LP} {id:2,name:"open} {id:3,name:a "b"}`},
		"quoted TSV":                   {text: "id\tname\n1\t\"a\"\"\nb\"\n", want: `{id:1,name:a"\nb}`},
		"a given header":               {text: "\"Open, title\nb.png\nc.png\n", layout: Layout{HeaderLine: 2}, want: "{b.png:c.png}"},
		"a given header splits":        {text: "a,b\nid;name\n1;x,y\n", layout: Layout{HeaderLine: 2}, want: "{id:1,name:x,y}"},
		"no header":                    {text: "sep=;\n1;a.png\n2;b.png\n", layout: Layout{NoHeader: true}, want: "{1:1,2:a.png} {1:2,2:b.png}"},
		"a given delimiter":            {text: "[id]:n\n1:a,b\n", layout: Layout{Delimiter: ':'}, want: "{[id]:1,n:a,b}"},
		"no delimiter":                 {text: "name\nLee, \"Ann\"\n", layout: Layout{Delimiter: noDelimiter}, want: `{name:Lee, "Ann"}`},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := test.read(t)
			expect.NoError(t, err)
			expect.Equal(t, got, test.want)
		})
	}
}

func TestTablesThatCouldBeReadTwoWaysAreRefused(t *testing.T) {
	const lineOneOrTwo, noHeader = "--header-line 1 or --header-line 2", "--header-line 0"
	for name, test := range map[string]csvCase{
		"a title or a name":            {text: "Our fruit\nfruit\napple\n", want: lineOneOrTwo},
		"a title of one word":          {text: "Images\npath\na.png\n", want: lineOneOrTwo},
		"a title in lower case":        {text: "users\nname\nann\n", want: lineOneOrTwo},
		"a word and a gap":             {text: "Report\n\nfruit\napple\n", want: "--header-line 3"},
		"a title with a comma":         {text: "Images, March\nn,fruit\n1,apple\n", want: lineOneOrTwo},
		"a fact above words":           {text: "Export date,2027-01-01\nfruit,colour\napple,red\n", want: lineOneOrTwo},
		"comments above one column":    {text: "# Made: today\n# By: bob\nfruit\napple\n", want: "--header-line 3"},
		"a Markdown fence":             {text: "```csv\nfruit\napple\n```\n", want: "Markdown fence"},
		"an index with a hole":         {text: ",path\n,a.png\n1,b.png\n", want: "--header-line"},
		"an index of dates":            {text: ",path\n2027-01-01,a.png\n", want: "give that column a name"},
		"a title above a phrase":       {text: "Monthly export\nContact person\nAnn Lee\n", want: lineOneOrTwo},
		"a word above serial numbers":  {text: "Parts\nref\nAB-1\nAB-2\n", want: lineOneOrTwo},
		"facts above the table":        {text: "Made by,bob\nOn,2027-01-01\n\nid,name\n1,a\n", want: "--header-line 4"},
		"commas in one column":         {text: "Contact person\nLee, Ann\nRay, Bob\n", want: "--delimiter none"},
		"a late comma":                 {text: "path\nmy a.png\nb,c.png\n", want: "--delimiter none"},
		"a column with no name":        {text: "path,\na.png,new\nb.png,old\n", want: "--header-line 1"},
		"files with no header":         {text: "a.png\nb.jpg\n", want: noHeader},
		"a name or a value":            {text: "Machine to patch\nbuild-host\n10.0.0.1\n10.0.0.2\n", want: lineOneOrTwo},
		"a folder called input":        {text: "Folder to scan\ninput\n/srv/a\n/srv/b\n", want: lineOneOrTwo},
		"a gap among phrases":          {text: "Search term\nred shoes\nblue hats\n\ngift code\nwool socks\n", want: "--header-line 1 or"},
		"what find prints":             {text: "photos\nphotos/a.png\nphotos/b.png\n", want: noHeader},
		"what find . prints":           {text: ".\n./a.png\n./b.png\n", want: noHeader},
		"a folder's files":             {text: "data/a\ndata/b\n", want: noHeader},
		"what psql prints":             {text: " id | path\n----+-------\n  1 | a.png\n(1 row)\n", want: "drawn for people"},
		"what psql -A prints":          {text: "id|path\n1|a.png\n2|b.png\n(2 rows)\n", want: "line 4: \"(2 rows)\""},
		"a Markdown table":             {text: "|id|path|\n|---|---|\n|1|a.png|\n", want: "line 2"},
		"a short row among pipes":      {text: "id|path\n1|a.png\n2\n", want: "line 3: this has 1 cell"},
		"one file with no header":      {text: "a.png\n", want: noHeader},
		"numbers with no header":       {text: "ann,3\nbob,4\n", want: noHeader},
		"ids with no header":           {text: "user-1\nuser-22\n", want: noHeader},
		"a title and no header":        {text: "Our images\n1,a.png\n2,b.png\n", want: "--header-line"},
		"an index of names":            {text: ",size\na.png,3\nb.png,4\n", want: "--header-line"},
		"an index that changes":        {text: ",size\n" + countTo(200) + "total,3\n", want: "line 202: cell 1 is not a row's number"},
		"two delimiters":               {text: "a,b;c\nx,y;z\n", want: "--delimiter ',' or --delimiter ';'"},
		"tabs and more commas":         {text: "id\tx,y,z\n1\t2,3,4\n", want: "--delimiter tab"},
		"decimal commas":               {extension: ".csv", text: "id;price,net\n1;2,5\n", want: "--delimiter ';'"},
		"prose in TSV":                 {extension: ".tsv", text: "Last, First\nLee, Ann\n", want: "--delimiter tab"},
		"two stray quotes":             {text: "id\tname\n1\t\"open\n2\t3.5\"\n", want: "line 2: the quote that starts a cell"},
		"a space before a quote":       {text: "id,name\n1, \"a\"\n", want: "line 2: a cell with a quote"},
		"JSON as TSV":                  {extension: ".tsv", text: "{\"a\":1}\n{\"a\":2}\n", want: "this is JSON"},
		"YAML":                         {extension: ".yaml", text: "- a: b\n- a: c\n", want: "named as YAML"},
		"flags for JSON":               {text: "{}\n", layout: Layout{Delimiter: ','}, want: "are for CSV"},
		"a header on an empty line":    {text: "a\n\nb\n", layout: Layout{HeaderLine: 2}, want: "line 2: --header-line names"},
		"a header past the end":        {text: "a\nb\n", layout: Layout{HeaderLine: 9}, want: "past the end"},
		"a quote that is never closed": {text: "a,b\n1,\"" + strings.Repeat(huge, 9), want: "line 2: the record is over"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := test.read(t)
			expect.Error(t, err, nil, test.want)
		})
	}
}

func TestSpellingsOfADelimiter(t *testing.T) {
	for text, want := range map[string]rune{"tab": '\t', "TAB": '\t', `\t`: '\t', "\t": '\t', ";": ';', "¦": '¦', "none": noDelimiter} {
		expect.Equal(t, expect.Must(ParseDelimiter(text)), want)
	}
	for _, text := range []string{"", "t", "||", `"`, "\n", "\xff"} {
		_, err := ParseDelimiter(text)
		expect.Error(t, err, nil, "cannot separate cells")
	}
}

func TestWhatWasAssumedIsNoted(t *testing.T) {
	for text, want := range map[string]string{
		",path\n0,a.png\n":            "the first column has no name and only numbers the rows, so it is left out",
		"Our images\npath\na.png\n":   "line 2 is taken as the header",
		"Makefile\nmain.go\n":         "line 1 is taken as the header",
		"ann\nbob\n":                  "line 1 is taken as the header",
		"name,size\nann,3\nTotal,3\n": "line 3 looks like a row of totals, and makes a job like any other",
		"path\na.png\n":               "",
	} {
		file := expect.Must(Open("-", strings.NewReader(text), Layout{}))
		expect.Equal(t, file.Note, want)
		expect.NoError(t, file.Close())
	}
}
