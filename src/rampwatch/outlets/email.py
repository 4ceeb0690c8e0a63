"""Sends each incident's records as plain-text e-mail, in one thread."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from email.message import EmailMessage
from email.utils import formatdate

import aiosmtplib

from rampwatch.agents.runtime.health import log
from rampwatch.agents.site import Site
from rampwatch.outlets.events import QueuedEvent, message_id, title_and_text
from rampwatch.outlets.sender import DeliveryError, RefusedError
from rampwatch.settings.outlets import EmailSettings
from rampwatch.streams.messages.alerts import content_id

TIMEOUT_S = 30
FIRST_PERMANENT_CODE = 500


class MailServer:
    kind = "email"

    def __init__(self, settings: EmailSettings, sites: Mapping[str, Site]) -> None:
        self._settings = settings
        self._sites = sites
        self._password = settings.read_password()
        self._tls = settings.tls_context()

    def opened(self) -> AbstractAsyncContextManager[None]:
        """Incidents are rare, so each message has a connection of its own."""
        return nullcontext()

    async def wait_for_turn(self) -> int:
        return 1

    async def send(self, events: Sequence[QueuedEvent]) -> None:
        settings = self._settings
        host, port = settings.host_and_port
        try:
            refused, _ = await aiosmtplib.send(
                self._message(events[0]),
                hostname=host,
                port=port,
                username=settings.username,
                password=self._password,
                use_tls=settings.encryption == "tls",
                start_tls=settings.encryption == "starttls",
                tls_context=self._tls,
                timeout=TIMEOUT_S,
            )
        except aiosmtplib.SMTPAuthenticationError:
            raise DeliveryError("the server refused the login; check username and its password") from None
        except aiosmtplib.SMTPDataError as error:
            failure = RefusedError if error.code >= FIRST_PERMANENT_CODE else DeliveryError
            raise failure(f"the server answered {error.code} to the message") from None
        except aiosmtplib.SMTPRecipientsRefused:
            raise DeliveryError("the server refused every address in to") from None
        except aiosmtplib.SMTPResponseException as error:
            raise DeliveryError(f"the server answered {error.code}") from None
        except (aiosmtplib.SMTPException, OSError) as error:
            raise DeliveryError(f"{settings.server} cannot be used ({error})") from None
        if refused:
            log.warning("email %s: the server refused %s", settings.queue, ", ".join(refused))

    def _message(self, queued: QueuedEvent) -> EmailMessage:
        title, text = title_and_text(queued.event, self._sites)
        domain = self._settings.sender.rpartition("@")[2]
        message = EmailMessage()
        message["From"] = self._settings.sender
        message["To"] = self._settings.to
        # A name must neither end the header's line nor be read as an encoded word.
        message["Subject"] = " ".join(title.split()).replace("=?", "= ?")
        message["Date"] = formatdate(queued.queued_at_s, usegmt=True)
        message["Message-ID"] = f"<{message_id([queued])}@{domain}>"
        message["References"] = f"<incident_{content_id(queued.event.id)}@{domain}>"
        # Keeps out-of-office replies away.
        message["Auto-Submitted"] = "auto-generated"
        message.set_content(f"{title}\n\n{text}\n", cte="quoted-printable")
        return message
