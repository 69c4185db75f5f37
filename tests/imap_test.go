package tests

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
)

// imapClient speaks just enough IMAP. After an error it does nothing more, and keeps that error.
type imapClient struct {
	conn net.Conn
	in   *bufio.Reader
	err  error
}

// imapReply is an untagged line, and the literal in it if there is one.
type imapReply struct{ line, literal string }

var imapLiteral = regexp.MustCompile(`\{(\d+)\}\r\n$`)

func dialIMAP(ctx context.Context, address, user, password string) *imapClient {
	conn, err := net.Dial("tcp", address)
	c := &imapClient{conn: conn, in: bufio.NewReader(conn), err: err}
	if err == nil {
		context.AfterFunc(ctx, func() { _ = conn.Close() })
	}
	c.do("LOGIN " + user + " " + password)
	return c
}

// do sends a command, which must be answered with OK.
func (c *imapClient) do(command string) (replies []imapReply) {
	if c.err == nil {
		_, c.err = io.WriteString(c.conn, "t "+command+"\r\n")
	}
	for c.err == nil {
		var r imapReply
		r, c.err = c.reply()
		if strings.HasPrefix(r.line, "t OK") {
			return replies
		} else if strings.HasPrefix(r.line, "t ") {
			c.err = fmt.Errorf("%.40q: %s", command, r.line)
		}
		replies = append(replies, r)
	}
	return nil
}

func (c *imapClient) reply() (r imapReply, err error) {
	r.line, err = c.in.ReadString('\n')
	match := imapLiteral.FindStringSubmatch(r.line)
	if match == nil {
		return r, err
	}
	size, err := strconv.Atoi(match[1])
	if err != nil {
		return r, err
	}
	literal := make([]byte, size)
	if _, err := io.ReadFull(c.in, literal); err != nil {
		return r, err
	}
	rest, err := c.in.ReadString('\n')
	return imapReply{r.line + rest, string(literal)}, err
}

// find returns the UIDs of the selected messages that have this subject.
func (c *imapClient) find(subject string) string {
	c.do("NOOP")
	for _, r := range c.do("UID SEARCH SUBJECT " + subject) {
		if uids, ok := strings.CutPrefix(r.line, "* SEARCH"); ok {
			return strings.TrimSpace(uids)
		}
	}
	return ""
}
