package tests

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

const (
	imapAddress  = "127.0.0.1:10143"
	imapPassword = "scratch"
)

// dovecotConfig is for Dovecot 2.3. Indexes lie with the mail, and are mapped and locked as by default.
const dovecotConfig = `
base_dir = DIR/run
state_dir = DIR/state
log_path = DIR/dovecot.log
protocols = imap
listen = 127.0.0.1
ssl = no
disable_plaintext_auth = no
mail_location = maildir:~/Maildir
passdb {
  driver = passwd-file
  args = DIR/users
}
userdb {
  driver = passwd-file
  args = DIR/users
}
service imap-login {
  chroot =
  inet_listener imap {
    port = 10143
  }
}
service anvil {
  chroot =
}
`

// mail is a message, and what its session does with it.
type mail struct {
	subject, text             string
	flagged, copied, expunged bool
}

func newMail(user, session, i int) mail {
	subject := fmt.Sprintf("u%d.s%d.m%04d", user, session, i)
	text := []string{"From: sender@example.org", "Subject: " + subject, ""}
	for line := range slices.Chunk(noise(byte(user*97+session*31+i), []int{10, 900, 3000, 20_000, 300_000}[i%5]+i), 57) {
		text = append(text, base64.StdEncoding.EncodeToString(line))
	}
	return mail{subject, strings.Join(text, "\r\n") + "\r\n", i%2 == 0, i%3 == 0, i%4 == 3}
}

func (m mail) deliver(c *imapClient) {
	c.do(fmt.Sprintf("APPEND INBOX {%d+}\r\n%s", len(m.text), m.text))
	uid := c.find(m.subject)
	if m.flagged {
		c.do("UID STORE " + uid + ` +FLAGS (\Flagged)`)
	}
	if m.copied {
		c.do("UID COPY " + uid + " Archive")
	}
	if m.expunged {
		c.do("UID STORE " + uid + ` +FLAGS (\Deleted)`)
		c.do("UID EXPUNGE " + uid)
	}
}

func describeMail(text string, flagged bool) string {
	return fmt.Sprintf("%.50q %x flagged=%t", text, sha256.Sum256([]byte(text)), flagged)
}

func TestDovecot(t *testing.T) {
	const users, sessions = 3, 3
	messages := scaled(20, 5)
	e, _ := newMount(t, "allow_other")
	var passwd []byte
	for user := range users {
		id, home := 2000+user, e.path(fmt.Sprint("mnt/user", user))
		passwd = fmt.Appendf(passwd, "user%d:{PLAIN}%s:%d:%[3]d::%s\n", user, imapPassword, id, home)
		e.sh(fmt.Sprintf("install -d -m 700 -o %d -g %[1]d %s", id, home))
	}
	e.write("users", passwd)
	e.write("dovecot.conf", []byte(strings.ReplaceAll(dovecotConfig, "DIR", e.dir)))
	start := func() (stop func()) {
		e.sh("rm -rf run")
		return e.serve(imapAddress, "/usr/sbin/dovecot", "-F", "-c", e.path("dovecot.conf"))
	}
	login := func(user int) *imapClient {
		return dialIMAP(e.ctx, imapAddress, fmt.Sprint("user", user), imapPassword)
	}

	stop := start()
	var group errgroup.Group
	want := make([]map[string][]string, users)
	for user := range users {
		c := login(user)
		c.do("CREATE Archive")
		c.do("LOGOUT")
		require.NoError(t, c.err, "%s", e.read("dovecot.log"))
		want[user] = make(map[string][]string)
		for session := range sessions {
			var all []mail
			for i := range messages {
				m := newMail(user, session, i)
				all = append(all, m)
				for box, there := range map[string]bool{"INBOX": !m.expunged, "Archive": m.copied} {
					if there {
						want[user][box] = append(want[user][box], describeMail(m.text, m.flagged))
					}
				}
			}
			group.Go(func() error {
				c := login(user)
				c.do("SELECT INBOX")
				for _, m := range all {
					m.deliver(c)
				}
				c.do("LOGOUT")
				return c.err
			})
		}
	}
	require.NoError(t, group.Wait(), "%s", e.read("dovecot.log"))
	stop()

	e.remount("allow_other")
	stop = start()
	for user, boxes := range want {
		c := login(user)
		for box, mails := range boxes {
			c.do("EXAMINE " + box)
			var got []string
			for _, r := range c.do("FETCH 1:* (FLAGS BODY.PEEK[])") {
				if r.literal != "" {
					got = append(got, describeMail(r.literal, strings.Contains(r.line, `\Flagged`)))
				}
			}
			require.NoError(t, c.err)
			require.ElementsMatch(t, mails, got, "%s of user %d", box, user)
		}
	}
	stop()
	// Dovecot repairs a broken index by itself, and only its log tells.
	require.NotRegexp(t, `Error:|Fatal:|Panic:|Corrupt`, string(e.read("dovecot.log")))
}
